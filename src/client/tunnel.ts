import { once } from 'node:events';
import { createServer, type Socket } from 'node:net';
import { runProgram, startProgram } from '../host/programs.ts';
import { listen } from '../host/sockets.ts';
import { BerthError, shown } from '../lib/errors.ts';
import { parsePort } from '../model/names.ts';
import { processOutput, writeToProcess } from './process.ts';
import { ASKING, type SshLine } from './ssh.ts';

/**
 * Listens on this computer's loopback. Each connection gets an ssh of its own, so the server opens no port and forwards none.
 * `which` are the words that name the database, if any do.
 */
export async function openTunnel(
  kind: string,
  which: string[],
  portText = '0',
  ssh: SshLine,
): Promise<number> {
  const wanted = parsePort(portText);
  if (wanted === undefined)
    throw new BerthError(`${shown(portText)} is not a port.`, { advice: 'For example: --port 15432' });
  const info = await runProgram(...ssh([`${kind}:info`, '--dsn', ...which]), ASKING);
  await writeToProcess('stderr', info.stderr);
  if (info.exitCode !== 0) return info.exitCode;

  const stop = new AbortController();
  const carry = (socket: Socket): void => {
    const program = startProgram(...ssh([`${kind}:tunnel`, '--stdio', ...which]), {
      ...ASKING,
      signal: stop.signal,
    });
    socket
      .on('error', () => socket.destroy())
      .once('close', () => program.stdin.end() && program.stdout.resume());
    socket.pipe(program.stdin);
    program.stdout.pipe(socket);
    program.stderr.pipe(process.stderr, { end: false });
  };
  process.stderr.setMaxListeners(0);
  const server = createServer({ noDelay: true, allowHalfOpen: true }, carry);
  const port = await listen(server, { host: '127.0.0.1', port: wanted }, '--port');
  const out = processOutput();
  out.onStderr().step('Until Ctrl-C, programs on this computer reach the database at:');
  out.line(info.stdout.trim().replace(/@[^@/]+:\d+/, `@127.0.0.1:${port}`));
  await Promise.race([once(process, 'SIGINT'), once(process, 'SIGTERM')]);
  stop.abort();
  return 0;
}
