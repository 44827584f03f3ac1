import { createHash } from 'node:crypto';
import { join } from 'node:path';
import type { DataDir } from '../../host/data-dir.ts';
import { runProgram } from '../../host/programs.ts';
import { BerthError } from '../../lib/errors.ts';

const OLDEST = 1_018_000;
const MODULES = ['http_ssl_module', 'http_v2_module', 'http_realip_module'];
const INSTALL = { advice: 'Install it with "apt-get install nginx", or use --proxy builtin.' };

export interface Installation {
  program: string;
  version: number;
  /** Its workers' user and group, with the names only if Berth is root. */
  worker: { uid: number; gid: number; names: string | undefined };
}

/** Undefined if there is no nginx. Rejects if there is one that Berth cannot use. */
export async function findNginx(): Promise<Installation | undefined> {
  for (const program of ['nginx', '/usr/sbin/nginx']) {
    const about = (await runProgram(program, ['-V']).catch(() => undefined))?.stderr;
    if (about === undefined) continue;
    const [, ...numbers] = /\/(\d+)\.(\d+)\.(\d+)/.exec(about) ?? [];
    const version = numbers.reduce((sum, number) => sum * 1000 + Number(number), 0);
    const missing = MODULES.find((name) => !about.includes(`--with-${name}`));
    if (version < OLDEST || missing)
      throw new BerthError(
        `The nginx here ${version < OLDEST ? 'is older than 1.18' : `lacks ${missing}`}.`,
        INSTALL,
      );
    return { program, version, worker: await workerUser() };
  }
  return undefined;
}

export function nginxIsMissing(): BerthError {
  return new BerthError('--proxy is nginx, and nginx is not installed.', INSTALL);
}

/** Root's is outside the data directory, which nginx's workers may not enter. A short path is also quicker to read. */
export function runtimeDirOf({ root }: DataDir): string {
  const name = `berth-${createHash('sha256').update(root).digest('hex').slice(0, 12)}`;
  return process.getuid?.() === 0 ? join('/run', name) : join(root, 'nginx');
}

export function requireUsablePaths(dir: DataDir): void {
  if (/^[\w./-]{1,90}$/.test(runtimeDirOf(dir)) && !/[$\p{Cc}]/u.test(dir.root)) return;
  throw new BerthError(
    "The data directory's path is too long for nginx, or has a character that it cannot take.",
    {
      advice: 'Use one such as /var/lib/berth, or --proxy builtin.',
    },
  );
}

async function workerUser(): Promise<Installation['worker']> {
  const [uid = 0, gid = 0] = [process.getuid?.(), process.getgid?.()];
  if (uid !== 0) return { uid, gid, names: undefined };
  const ask = async (flag: string, user: string): Promise<string> =>
    (await runProgram('id', [flag, user])).stdout.trim();
  const user = (await ask('-u', 'www-data')) ? 'www-data' : 'nobody';
  return {
    uid: Number(await ask('-u', user)),
    gid: Number(await ask('-g', user)),
    names: `${user} ${await ask('-gn', user)}`,
  };
}
