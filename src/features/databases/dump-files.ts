// A dump is a file with the apps' database, in the format of `export`. Beside it, a directory of the same name and
// the ending .server has the rest of the database server. Dumps from formats 6 and 7 lack that directory.
import { existsSync } from 'node:fs';
import { link, mkdir, open, readdir, readFile, rename, rm, statfs } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { countStreamed } from '../../host/garbage.ts';
import { removeTree } from '../../host/scratch.ts';
import { KIB, MIB } from '../../lib/amounts.ts';
import { BerthError, ignoreMissing } from '../../lib/errors.ts';
import type { Ends } from './definition.ts';
import type { Fact } from './facts.ts';

const LOOK_EVERY_BYTES = 16 * MIB;
const END_BYTES = KIB;

export const SERVER_ENDING = '.server';
export const CONTENTS = 'contents.json';

/** The files that hold the parts of the same names. */
export const SERVER_PARTS = ['settings', 'accounts', 'grants'] as const;

export interface Contents {
  /** The name that the apps' database had. */
  schema: string;
  /** Other things refer to that name, so a copy has to keep it. */
  pinsName: boolean;
  /** The hash of the password that Berth had for the server. */
  passwordHash: string;
  /** The server's other databases, in the order of their files' numbers. */
  databases: string[];
  /** What the server had that no dump can hold. */
  leftOut: string[];
  /** Left out if the server could not be described. */
  facts?: Fact[] | undefined;
}

export function serverDirectoryOf(dump: string): string {
  return dump + SERVER_ENDING;
}

export function otherDatabaseFile(dump: string, index: number): string {
  return join(serverDirectoryOf(dump), `database.${index + 1}`);
}

/** Undefined for a dump of one database. */
export async function contentsOf(dump: string): Promise<Contents | undefined> {
  const json = await readFile(join(serverDirectoryOf(dump), CONTENTS), 'utf8').catch(ignoreMissing);
  return json === undefined ? undefined : JSON.parse(json);
}

/** The file moves last, so a dump that can be seen is whole. */
export async function moveDump(from: string, to: string): Promise<void> {
  await rename(serverDirectoryOf(from), serverDirectoryOf(to)).catch(ignoreMissing);
  await rename(from, to);
}

/** A copy that takes no space. */
export async function linkDump(from: string, to: string): Promise<void> {
  if (existsSync(serverDirectoryOf(from))) {
    await mkdir(serverDirectoryOf(to), { mode: 0o700 });
    for (const name of await readdir(serverDirectoryOf(from)))
      await link(join(serverDirectoryOf(from), name), join(serverDirectoryOf(to), name));
  }
  await link(from, to);
}

export async function removeDump(dump: string): Promise<void> {
  await rm(dump, { force: true });
  await removeTree(serverDirectoryOf(dump));
}

/** Stops before the disk is so full that the databases themselves would fail. The file is on disk when this resolves. */
export async function writeFileSparing(
  path: string,
  leastFreeBytes: number,
  content: AsyncIterable<Buffer> | Iterable<Buffer>,
): Promise<void> {
  const file = await open(path, 'wx', 0o600);
  let unchecked = LOOK_EVERY_BYTES;
  try {
    for await (const data of content) {
      if (unchecked >= LOOK_EVERY_BYTES) {
        const { bavail, bsize } = await statfs(dirname(path));
        if (bavail * bsize < leastFreeBytes)
          throw new BerthError(
            `The disk has only ${Math.floor((bavail * bsize) / MIB)} MB free, so the dump was not written.`,
            { advice: 'Free some space, or run', command: 'disk:prune --cache' },
          );
        unchecked = 0;
      }
      unchecked += data.length;
      await file.appendFile(data);
      countStreamed(data);
    }
    await file.sync();
  } finally {
    await file.close();
  }
}

export async function endsOf(path: string): Promise<Ends> {
  const file = await open(path);
  try {
    const read = async (position: number): Promise<string> => {
      const { buffer, bytesRead } = await file.read(Buffer.alloc(END_BYTES), { position });
      return buffer.toString('latin1', 0, bytesRead);
    };
    return { head: await read(0), tail: await read(Math.max(0, (await file.stat()).size - END_BYTES)) };
  } finally {
    await file.close();
  }
}
