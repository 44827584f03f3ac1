import { createServer, type Socket } from 'node:net';
import { Readable } from 'node:stream';
import type { Dispatch } from '../../commands/dispatcher.ts';
import { isGitProtocol, type Sessions } from '../../commands/sessions.ts';
import { type DataDir, socketAddress } from '../../host/data-dir.ts';
import { listenOnSocket, written } from '../../host/sockets.ts';
import { scoped } from '../../lib/cancellation.ts';
import { cancelled } from '../../lib/errors.ts';
import { encodeFrame, type Frame, readFrames } from '../../lib/frames.ts';
import { parseKeyName } from '../../model/names.ts';
import type { Write } from '../../model/output.ts';
import { type Terminal, TerminalState } from '../../model/terminal.ts';
import type { KeyTable } from '../../store/ssh-keys.ts';
import { FRAME, type Request } from './protocol.ts';

export interface SocketParts {
  dispatch: Dispatch;
  keys: Pick<KeyTable, 'withFingerprint'>;
  sessions: Sessions;
  shutdown: AbortSignal;
}

/** Serves commands on the data directory's socket. Whoever can open it is an administrator. */
export async function serveSocket(dir: DataDir, parts: SocketParts): Promise<{ close(): void }> {
  const address = socketAddress(dir);
  const server = createServer((socket) => {
    socket.on('error', () => {});
    serveOne(socket, parts).catch(() => socket.destroy());
  });
  // The data directory's lock is held, so a socket found here is a dead daemon's.
  await listenOnSocket(server, address, 0o600);
  return { close: () => void server.close() };
}

async function serveOne(socket: Socket, { dispatch, keys, sessions, shutdown }: SocketParts): Promise<void> {
  const frames = readFrames(socket);
  const first = await frames.next();
  if (first.value?.type !== FRAME.request) throw new Error('not a request');
  const { argv, cwd, program, interactive, terminal, ssh }: Request = JSON.parse(first.value.data.toString());

  const tty = new TerminalState(terminal?.name);
  if (terminal) tty.resize(terminal);
  const write: Write = (stream, data) => written(socket, encodeFrame(FRAME[stream], data));

  const exitCode = await scoped([shutdown], (scope) => {
    const { stdin, ended } = receiveStdin(frames, tty, () => socket.write(encodeFrame(FRAME.wantStdin)));
    const leave = (): void => scope.abort(cancelled());
    ended.then(leave, leave);
    socket.once('close', leave);
    const takeOver: Terminal['takeOver'] = () => {
      socket.write(encodeFrame(FRAME.rawMode));
      return { stdin, write };
    };
    const session = {
      stdin,
      interactive,
      terminal: terminal && { ...tty, takeOver },
      write,
      signal: scope.signal,
    };
    if (!ssh) return dispatch(argv.map(String), { ...session, caller: { via: 'socket', cwd }, program });
    // A key that was removed since its login has no name, and the dispatcher refuses it.
    const key = keys.withFingerprint(ssh.fingerprint)?.name ?? parseKeyName('unknown');
    return dispatch(String(ssh.commandLine), {
      ...session,
      caller: { via: 'ssh', key, fingerprint: ssh.fingerprint },
      program: sessions.programOf(ssh.user, ssh.port),
      gitProtocol: isGitProtocol(ssh.gitProtocol) ? ssh.gitProtocol : undefined,
    }).finally(sessions.register(key, (reason) => scope.abort(reason)));
  });
  socket.end(encodeFrame(FRAME.exit, String(exitCode)));
}

/** `ended` settles when the client has gone. */
function receiveStdin(
  frames: AsyncIterable<Frame>,
  tty: TerminalState,
  ask: () => void,
): { stdin: Readable; ended: Promise<void> } {
  let onDemand = ask;
  const stdin = new Readable({
    read() {
      const notify = onDemand;
      onDemand = () => {};
      notify();
    },
  });
  const pump = async (): Promise<void> => {
    for await (const { type, data } of frames) {
      if (type === FRAME.resize) tty.resize(JSON.parse(data.toString()));
      else if (data.length === 0) stdin.push(null);
      else if (!stdin.push(data)) {
        await new Promise<void>((resolve) => {
          onDemand = resolve;
        });
      }
    }
  };
  return { stdin: stdin.on('error', () => {}), ended: pump() };
}
