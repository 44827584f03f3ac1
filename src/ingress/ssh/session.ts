import { PassThrough, type Readable } from 'node:stream';
import type { ServerChannel, Session as SshSession } from 'ssh2';
import type { Caller } from '../../commands/command.ts';
import type { Dispatch } from '../../commands/dispatcher.ts';
import { isGitProtocol } from '../../commands/sessions.ts';
import { scoped } from '../../lib/cancellation.ts';
import { cancelled } from '../../lib/errors.ts';
import type { Write } from '../../model/output.ts';
import { TerminalState } from '../../model/terminal.ts';
import { ChannelWriter } from './channel-writer.ts';
import { emulateTerminal } from './terminal.ts';

export interface SessionContext {
  caller: Caller;
  program: string;
  dispatch: Dispatch;
  /** Aborts when the connection drops, of which the session hears nothing. */
  disconnected: AbortSignal;
  /** Each ends the command, and lets it say so. */
  stops: readonly AbortSignal[];
}

/** Runs a session's one command. SFTP, X11 and agent forwarding have no listener, so ssh2 refuses them. */
export function serveSession(session: SshSession, context: SessionContext): void {
  const { caller, program, dispatch, disconnected, stops } = context;
  const closed = new AbortController();
  let gitProtocol: string | undefined;
  let pty: TerminalState | undefined;

  const run = (channel: ServerChannel | undefined, commandLine: string): void => {
    if (!channel) return;
    void scoped([closed.signal, disconnected], async (gone) => {
      const writer = new ChannelWriter(channel, gone.signal);
      const raw: Write = (stream, data) => writer.write(stream, data);
      const exitCode = await scoped([gone.signal, ...stops], (scope) => {
        const cooked = pty && emulateTerminal(channel, raw, () => scope.abort(cancelled()));
        return dispatch(commandLine, {
          stdin: cooked?.stdin ?? inputOf(channel),
          write: cooked?.write ?? raw,
          terminal: pty && cooked && { ...pty, takeOver: cooked.takeOver },
          caller,
          program,
          interactive: pty !== undefined,
          gitProtocol,
          signal: scope.signal,
        });
      });
      await writer.finish(exitCode);
    });
  };

  // `accept` is missing when the client wants no reply.
  session.on('env', (accept, reject, { key, val }) => {
    const allowed = key === 'GIT_PROTOCOL' && isGitProtocol(val);
    if (allowed) gitProtocol = val;
    (allowed ? accept : reject)?.();
  });
  session.on('pty', (accept, _reject, info) => {
    pty = new TerminalState((info as { term?: string }).term);
    pty.resize({ columns: info.cols, rows: info.rows });
    accept?.();
  });
  session.on('window-change', (accept, _reject, { cols, rows }) => {
    pty?.resize({ columns: cols, rows });
    accept?.();
  });
  // Accepted at once: after the client's EOF, which may be the next packet, it is too late.
  session.on('exec', (accept, _reject, { command }) => run(accept(), command));
  session.on('shell', (accept) => run(accept(), 'help'));
  session.on('close', () => closed.abort(cancelled()));
}

/** A reader that stops early destroys its stream, and destroying the channel would drop the exit status. */
function inputOf(channel: ServerChannel): Readable {
  return channel.pipe(new PassThrough().on('error', () => {}));
}
