// What the system's sshd runs: once to ask for a key, and then as that key's forced command.
import type { Socket } from 'node:net';
import { setTimeout as delay } from 'node:timers/promises';
import { type DataDir, dataDir } from '../host/data-dir.ts';
import { EXIT } from '../lib/errors.ts';
import { callDaemon, connectToDaemon, terminalOf } from './daemon-call.ts';

// A restart or an upgrade should delay a login, and not look like a wrong key.
const WAIT_FOR_DAEMON_MS = 10_000;
const WATCH_MS = 200;

export async function askForKey(fingerprint: string): Promise<number> {
  const request = { argv: ['sshd:keys', fingerprint], cwd: '/', program: 'berth', interactive: false };
  return callDaemon(await connectSoon(dataDir(process.env.BERTH_DATA_DIR)), request);
}

export async function relay(fingerprint: string): Promise<number> {
  const {
    SSH_ORIGINAL_COMMAND: commandLine,
    SSH_CONNECTION = '',
    USER: user,
    GIT_PROTOCOL: gitProtocol,
  } = process.env;
  // With no terminal, sshd sends no signal when its client has gone. It only ends.
  const parent = process.ppid;
  setInterval(() => process.ppid === parent || process.exit(EXIT.cancelled), WATCH_MS).unref();
  const ssh = {
    fingerprint,
    commandLine: commandLine || 'help',
    user,
    gitProtocol,
    port: Number(SSH_CONNECTION.split(' ')[3] ?? 22),
  };
  const request = { argv: [], cwd: '/', program: '', ...terminalOf(), ssh };
  return callDaemon(await connectSoon(dataDir(process.env.BERTH_DATA_DIR)), request);
}

async function connectSoon(dir: DataDir): Promise<Socket> {
  for (const deadline = Date.now() + WAIT_FOR_DAEMON_MS; Date.now() < deadline; await delay(WATCH_MS)) {
    const socket = await connectToDaemon(dir).catch(() => undefined);
    if (socket) return socket;
  }
  return connectToDaemon(dir);
}
