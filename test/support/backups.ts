// A bucket on loopback, served by the real rclone, and restic to look into it.
import { copyFileSync, mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { claimPort, scratchDir } from './berth.ts';
import { run, start, succeed } from './processes.ts';
import { untilOpen } from './receivers.ts';

const cached = (path) => join(process.env.BERTH_TEST_CACHE, path);

export const KEYS = { AWS_ACCESS_KEY_ID: 'AKIATESTKEY', AWS_SECRET_ACCESS_KEY: 'te5t/Secret+Key' };

export const asLines = (variables) =>
  Object.entries(variables)
    .map((pair) => `${pair.join('=')}\n`)
    .join('');

/** It checks signatures. Its files are on a file system of their own, which `resize` can make too small. */
export async function startBucket(size = '1g') {
  const [root, port] = [scratchDir(), claimPort()];
  await succeed(run('mount', ['-t', 'tmpfs', '-o', `size=${size}`, 'tmpfs', root]));
  mkdirSync(join(root, 'bucket'));
  // Otherwise it would hash a whole file for each piece of it that is asked for.
  const args = ['serve', 's3', root, '--addr', `127.0.0.1:${port}`, '--etag-hash', ''];
  const env = { RCLONE_AUTH_KEY: `"${Object.values(KEYS)}"`, HOME: scratchDir() };
  const server = start(cached('rclone/rclone'), args, { env });
  await untilOpen(port);
  return {
    url: `s3:http://127.0.0.1:${port}/bucket`,
    directory: join(root, 'bucket'),
    signal: server.signal,
    resize: (to) => succeed(run('mount', ['-o', `remount,size=${to}`, root])),
    async close() {
      server.signal('SIGKILL');
      await server.done;
      await succeed(run('umount', [root]));
    },
  };
}

/** The variables for a daemon that is to use Debian 13's restic. */
export function withNewerRestic() {
  const directory = scratchDir();
  // A copy, since the cache may be closed to the daemon's user.
  copyFileSync(cached('newer-restic/usr/bin/restic'), join(directory, 'restic'));
  return { PATH: `${directory}:${process.env.PATH}` };
}

/** restic by hand, as its own docs have it. */
export function resticOn(url, password) {
  const env = { ...KEYS, RESTIC_REPOSITORY: url, RESTIC_PASSWORD: password, RESTIC_CACHE_DIR: scratchDir() };
  const begin = (args, options = {}) => start('restic', args, { env, ...options });
  return Object.assign((...args) => succeed(begin(args).done), { begin });
}
