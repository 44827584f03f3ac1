import { constants } from 'node:fs';
import { open } from 'node:fs/promises';
import { join } from 'node:path';
import type { Uses } from '../../commands/command.ts';
import { outputOf } from '../../host/programs.ts';
import { KIB } from '../../lib/amounts.ts';
import { codeOf } from '../../lib/errors.ts';
import { readLines } from '../../lib/streams.ts';
import type { Storage } from '../storage/index.ts';
import { mountsOf } from './storage-mounts.ts';

export const MAGIC = 'SQLite format 3';
const SMALLEST_PAGE = 512;
const LIST = ['-ignore_readdir_race', '-type', 'f', '-printf', '%s %k %n %p\\0'];

export interface Volume {
  name: string;
  /** On the disk, so without holes, and with hard links counted once. */
  bytes: number;
  /** The files in it that are SQLite's, or may be. */
  suspects: string[];
}

/** Measures the named volumes, and finds their SQLite files. */
export async function surveyStorage(
  parts: Uses<'dir' | 'runtime'> & { storage: Storage },
  names: readonly string[],
  scratch: string,
  signal: AbortSignal,
): Promise<Volume[]> {
  const { dir, runtime } = parts;
  if (names.length === 0) return [];
  // -H follows a volume that is a link, and no link inside one.
  const args = ['-H', ...names.map((name) => `./${name}`), ...LIST];
  const read = async (listing: AsyncIterable<Buffer>): Promise<Volume[]> => {
    const volumes = new Map(names.map((name): [string, Volume] => [name, { name, bytes: 0, suspects: [] }]));
    for await (const entry of readLines(listing, '\0')) {
      const [, size, kibs, links, name = '', path = ''] =
        /^(\d+) (\d+) (\d+) \.\/([^/]+)\/(.+)$/s.exec(entry) ?? [];
      const volume = volumes.get(name);
      if (!volume) continue;
      const bytes = Number(size);
      volume.bytes += Math.ceil(Math.min(bytes, Number(kibs) * KIB) / Number(links));
      // A name that is not plain text cannot be put on a line of a list, so such a file is saved like any other.
      const fits = bytes > 0 && bytes % SMALLEST_PAGE === 0 && !/[\p{Cc}\uFFFD]/u.test(path);
      if (fits && (await mayBeSqlite(join(dir.storage, name, path)))) volume.suspects.push(path);
    }
    return [...volumes.values()];
  };
  // A container takes a while to start, so there is one only if a directory is closed to Berth's user.
  return read(outputOf('find', args, { cwd: dir.storage, signal })).catch(async () => {
    const directory = join(scratch, 'storage');
    const mounts = await mountsOf(parts, names, directory, '/work');
    return read(runtime.tools.stream({ argv: ['find', ...args], directory, mounts, alsoFine: 1 }, signal));
  });
}

async function mayBeSqlite(path: string): Promise<boolean> {
  try {
    const file = await open(path, constants.O_RDONLY | constants.O_NOFOLLOW | constants.O_NONBLOCK);
    const { buffer } = await file.read(Buffer.alloc(MAGIC.length)).finally(() => file.close());
    return String(buffer) === MAGIC;
  } catch (error) {
    return codeOf(error) === 'EACCES';
  }
}
