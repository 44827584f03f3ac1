import { constants } from 'node:fs';
import { mkdir, open } from 'node:fs/promises';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import type { Uses } from '../../commands/command.ts';
import { outputOf } from '../../host/programs.ts';
import { KIB, MIB } from '../../lib/amounts.ts';
import { codeOf, shown } from '../../lib/errors.ts';
import { readLines } from '../../lib/streams.ts';
import { RESTORING } from '../../model/mounts.ts';
import type { Job } from '../../model/output.ts';

type Needs = Uses<'dir' | 'runtime'>;

const MAGIC = 'SQLite format 3';
const SMALLEST_PAGE = 512;
const LIST = [
  '-ignore_readdir_race',
  '-path',
  `./${RESTORING}`,
  '-prune',
  '-o',
  '-type',
  'f',
  '-printf',
  '%s %k %n %p\\0',
];

// The open transaction holds one moment, or the copy would begin again at each write. A writable connection would
// move a log that it finds into the file, and a read-only one would leave a new log behind.
const COPY = `umask 0
while IFS= read -r path; do
  [ -f "./$path" ] && read -r -N ${MAGIC.length} magic <"./$path" && [ "$magic" = '${MAGIC}' ] || continue
  copy=/copies/$1/$path mode=-bail
  [ ! -e "./$path-wal" ] && [ ! -e "./$path-journal" ] || mode=-readonly
  if said=$(exec 2>&1 </dev/null
    (( $(stat -f -c '%a * %S' /copies) - $(stat -c %s "./$path") > $2 )) || { echo 'The disk has no room for a copy.'; exit 1; }
    sqlite3 -init /dev/null $mode "./$path" '.timeout 30000' BEGIN 'PRAGMA schema_version' '.backup /copies/.draft' &&
    mkdir -p "\${copy%/*}" && mv /copies/.draft "$copy" &&
    chown --reference "./$path" "$copy" && chmod --reference "./$path" "$copy")
  then printf '%s\\t\\n' "$path"
  else rm -f /copies/.draft* "$copy"; said=\${said##*$'\\n'}; printf '%s\\t%s\\n' "$path" "\${said:-It failed}"
  fi
done`;

export interface Volume {
  name: string;
  /** On the disk, so without holes, and with hard links counted once. */
  bytes: number;
  /** The files in it that are SQLite's, or may be. */
  suspects: string[];
}

/** With no names, it looks at every volume. */
export async function surveyStorage(
  { dir, runtime }: Needs,
  names: readonly string[] | undefined,
  signal: AbortSignal,
): Promise<Volume[]> {
  if (names?.length === 0) return [];
  const args = [...(names?.map((name) => `./${name}`) ?? ['.']), ...LIST];
  const read = async (listing: AsyncIterable<Buffer>): Promise<Volume[]> => {
    const volumes = new Map<string, Volume>();
    for await (const entry of readLines(listing, '\0')) {
      const [, size, kibs, links, name, path = ''] =
        /^(\d+) (\d+) (\d+) \.\/([^/]+)\/(.+)$/s.exec(entry) ?? [];
      if (!name) continue;
      const [volume, bytes] = [volumes.get(name) ?? { name, bytes: 0, suspects: [] }, Number(size)];
      volumes.set(name, volume);
      volume.bytes += Math.ceil(Math.min(bytes, Number(kibs) * KIB) / Number(links));
      // A name that is not plain text cannot be put on a line of a list, so such a file is saved like any other.
      const fits = bytes > 0 && bytes % SMALLEST_PAGE === 0 && !/[\p{Cc}\uFFFD]/u.test(path);
      if (fits && (await mayBeSqlite(join(dir.storage, name, path)))) volume.suspects.push(path);
    }
    return [...volumes.values()];
  };
  // A container takes a while to start, so there is one only if a directory is closed to Berth's user.
  return read(outputOf('find', args, { cwd: dir.storage, signal })).catch(() =>
    read(runtime.tools.stream({ argv: ['find', ...args], directory: dir.storage, alsoFine: 1 }, signal)),
  );
}

/** Copies each as it is at one moment, to its own path below `copies`. Resolves to those paths, and to what failed. */
export async function copySqliteFiles(
  { store, runtime, dir }: Needs,
  { name, suspects }: Volume,
  copies: string,
  { out, signal }: Job,
): Promise<{ copied: string[]; failures: string[] }> {
  const [copied, failures] = [[] as string[], [] as string[]];
  const spare = store.properties.computed(undefined, 'disk:min-free-mb') * MIB;
  await mkdir(join(copies, name));
  // Only this volume is mounted, so a link that an app swaps in leads to no other's files.
  const report = runtime.tools.stream(
    {
      argv: ['bash', '-c', COPY, 'copy', name, String(spare)],
      directory: join(dir.storage, name),
      isWritable: true,
      mounts: [{ source: copies, target: '/copies', readOnly: false }],
      input: Readable.from(suspects.map((path) => Buffer.from(`${path}\n`))),
    },
    signal,
  );
  for await (const line of readLines(report)) {
    const [path, complaint = ''] = line.split('\t');
    const file = `${name}/${path}`;
    if (complaint === '') copied.push(file);
    else if (/not a database|malformed|readonly|unsupported/.test(complaint))
      out.warn(`SQLite cannot read ${shown(file)}, so it is saved like any other file.`);
    else {
      const why = /command not found/.test(complaint)
        ? 'Run "apt-get install sqlite3" on the server.'
        : complaint;
      failures.push(`${shown(file)} may be saved half written, as SQLite could not copy it. ${why}`);
    }
  }
  return { copied, failures };
}

/**
 * Patterns for tar and restic. They match a restore under way, and the files that these copies stand for, with their
 * logs, since a log that is newer than its database would damage it.
 */
export function leftOutOfStorage(copied: readonly string[]): string[] {
  const paths = copied.flatMap((path) => ['', '-wal', '-shm', '-journal'].map((end) => path + end));
  // In brackets, a space is not trimmed from the line, and a dollar sign names no variable.
  return [RESTORING, ...paths].map((path) => path.replace(/[*?[\\$\s]/g, '[\\$&]'));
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
