import { existsSync, openSync, readFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { join, resolve } from 'node:path';

const SYSTEM_DATA_DIR = '/var/lib/berth';
const SOCKET_NAME = 'berth.sock';
const LONGEST_SOCKET_PATH = 100;

export interface DataDir {
  root: string;
  database: string;
  lock: string;
  hostKey: string;
  repositories: string;
  checkouts: string;
  hooks: string;
  /** For work under way. It is emptied at start. */
  scratch: string;
  storage: string;
  databases: string;
  dumps: string;
  logs: string;
  requestLogs: string;
  /** restic's cache, and its key for SFTP. */
  restic: string;
  deployKey: string;
  knownHosts: string;
  /** The installer writes it if the system's sshd lets berth@ in. */
  sshdPort: string;
}

export function dataDir(given: string | undefined): DataDir {
  const root = resolve(given || defaultRoot());
  return {
    root,
    database: join(root, 'berth.db'),
    lock: join(root, 'berth.lock'),
    hostKey: join(root, 'ssh_host_ed25519_key'),
    repositories: join(root, 'repos'),
    checkouts: join(root, 'checkouts'),
    hooks: join(root, 'hooks'),
    scratch: join(root, 'scratch'),
    storage: join(root, 'storage'),
    databases: join(root, 'databases'),
    dumps: join(root, 'dumps'),
    logs: join(root, 'logs'),
    requestLogs: join(root, 'request-logs'),
    restic: join(root, 'restic'),
    deployKey: join(root, 'deploy_key'),
    knownHosts: join(root, 'known_hosts'),
    sshdPort: join(root, 'sshd-port'),
  };
}

function defaultRoot(): string {
  if (process.getuid?.() === 0 || existsSync(SYSTEM_DATA_DIR)) return SYSTEM_DATA_DIR;
  return join(process.env.XDG_DATA_HOME || join(homedir(), '.local', 'share'), 'berth');
}

/** A socket's path is cut at 108 bytes, so a deep directory is reached through a descriptor kept open. */
export function socketAddress({ root }: DataDir): string {
  const path = join(root, SOCKET_NAME);
  if (Buffer.byteLength(path) <= LONGEST_SOCKET_PATH) return path;
  return `/proc/self/fd/${openSync(root, 'r')}/${SOCKET_NAME}`;
}

/** The port of the system's sshd, if the installer has connected that to Berth. */
export function sshdPortOf(dir: DataDir): number | undefined {
  return (existsSync(dir.sshdPort) && Number(readFileSync(dir.sshdPort, 'utf8'))) || undefined;
}
