import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { connect, type Socket } from 'node:net';
import { type DataDir, socketAddress } from '../host/data-dir.ts';
import { written } from '../host/sockets.ts';
import { FRAME, type Request } from '../ingress/socket/protocol.ts';
import { BerthError, codeOf } from '../lib/errors.ts';
import { encodeFrame, readFrames } from '../lib/frames.ts';
import type { TerminalSize } from '../model/terminal.ts';
import { writeToProcess } from './process.ts';

/** Rejects with a BerthError that says why the daemon cannot be reached. */
export async function connectToDaemon(dir: DataDir): Promise<Socket> {
  try {
    const socket = connect(socketAddress(dir));
    await once(socket, 'connect');
    return socket;
  } catch (error) {
    if (codeOf(error) === 'EACCES') {
      throw new BerthError(`This user may not open ${dir.root}.`, { advice: 'Run the command with sudo.' });
    }
    throw new BerthError(`Berth is not running on ${dir.root}.`, {
      advice: existsSync('/etc/systemd/system/berth.service')
        ? 'Start it with "systemctl start berth". If that fails, "journalctl -u berth -n 20" says why.'
        : 'Start it with "berth serve". If it runs on another directory, give that as --data-dir or BERTH_DATA_DIR.',
    });
  }
}

/** Runs one command in the daemon, joined to this process's streams. Resolves to its exit code. */
export async function callDaemon(socket: Socket, request: Request): Promise<number> {
  socket.on('error', () => {});
  socket.write(encodeFrame(FRAME.request, JSON.stringify(request)));
  try {
    for await (const { type, data } of readFrames(socket)) {
      if (type === FRAME.exit) return Number(data.toString());
      if (type === FRAME.wantStdin) void sendStdin(socket);
      else if (type === FRAME.rawMode) enterRawMode(socket);
      else await writeToProcess(type === FRAME.stdout ? 'stdout' : 'stderr', data);
    }
  } catch {
    // A broken connection is reported like one that ended early.
  }
  throw new BerthError('Berth stopped before the command finished.', {
    advice: 'Check that it is running, and try again.',
  });
}

export function terminalOf(): Pick<Request, 'interactive' | 'terminal'> {
  const interactive = process.stdin.isTTY === true;
  return {
    interactive,
    terminal: interactive && process.stdout.isTTY ? { name: process.env.TERM, ...terminalSize() } : undefined,
  };
}

function terminalSize(): TerminalSize {
  return { columns: process.stdout.columns, rows: process.stdout.rows };
}

/** Node puts the terminal back as it exits. */
function enterRawMode(socket: Socket): void {
  process.stdin.setRawMode(true);
  process.stdout.on('resize', () => socket.write(encodeFrame(FRAME.resize, JSON.stringify(terminalSize()))));
}

async function sendStdin(socket: Socket): Promise<void> {
  try {
    for await (const chunk of process.stdin) await written(socket, encodeFrame(FRAME.stdin, chunk));
  } catch {
    // Input that cannot be read ends here.
  }
  socket.write(encodeFrame(FRAME.stdin));
}
