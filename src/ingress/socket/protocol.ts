import type { TerminalSize } from '../../model/terminal.ts';

/** Frame types on the local socket. One connection carries one command. */
export const FRAME = {
  /** To the daemon, first: a Request as JSON. */
  request: 3,
  /** To the daemon, once it has asked. An empty frame ends the input. */
  stdin: 0,
  stdout: 1,
  stderr: 2,
  /** From the daemon. Input is read only on demand, so `berth` leaves a shell loop's input alone. */
  wantStdin: 4,
  /** From the daemon, last: the exit code in decimal. */
  exit: 5,
  /** From the daemon: pass every key on as it is typed. */
  rawMode: 6,
  /** To the daemon: the terminal's size as JSON. */
  resize: 7,
} as const;

export interface Request {
  argv: string[];
  cwd: string;
  program: string;
  interactive: boolean;
  terminal?: (TerminalSize & { name: string | undefined }) | undefined;
  /** From the relay that the system's sshd runs. The caller is then that key, and `argv` is not used. */
  ssh?: {
    fingerprint: string;
    commandLine: string;
    user: string | undefined;
    port: number;
    gitProtocol: string | undefined;
  };
}
