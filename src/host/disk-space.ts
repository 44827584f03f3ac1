import { realpath, stat, statfs } from 'node:fs/promises';
import { dirname } from 'node:path';
import { quoteWord } from '../lib/words.ts';

export interface DiskSpace {
  path: string;
  freeBytes: number;
  totalBytes: number;
}

/** Undefined if the directory is missing, or closed to this user. */
export async function spaceAt(path: string): Promise<DiskSpace | undefined> {
  const found = await statfs(path).catch(() => undefined);
  return found && { path, freeBytes: found.bavail * found.bsize, totalBytes: found.blocks * found.bsize };
}

/** A command that lists what fills the disk of `path`. `du -x` stays on one disk, so it starts at that disk's top. */
export async function diskUsageCommand(path: string): Promise<string> {
  const top = await mountPointOf(path).catch(() => path);
  return `du -xh --max-depth=3 ${quoteWord(top)} | sort -h`;
}

async function mountPointOf(path: string): Promise<string> {
  let directory = await realpath(path);
  const { dev } = await stat(directory);
  while (directory !== '/' && (await stat(dirname(directory))).dev === dev) directory = dirname(directory);
  return directory;
}
