import { mkdir } from 'node:fs/promises';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import type { Uses } from '../../commands/command.ts';
import { DISK } from '../../deploy/settings.ts';
import { MIB } from '../../lib/amounts.ts';
import { shown } from '../../lib/errors.ts';
import { readLines } from '../../lib/streams.ts';
import { listed } from '../../lib/text.ts';
import type { Job } from '../../model/output.ts';
import { MountTable } from '../storage/index.ts';
import { MAGIC, type Volume } from './survey.ts';

type Needs = Uses<'dir' | 'operations' | 'runtime'>;

const PAUSE = 'pause';
const CHANGING = 'It is locked, and kept changing while it was copied.';

// `snapshot` asks SQLite for a copy. Its open transaction holds one moment, or the copy would begin again at each
// write. A writable connection would move a log that it finds into the file, and a read-only one would leave a new
// log behind. A file that stays locked is copied with its logs instead, and SQLite then reads that copy as it would
// after a crash. That is one moment only if none of them changed meanwhile.
const COPY = `umask 0; volume=$1 spare=$2 wait=$3
snapshot() { sqlite3 -init /dev/null "$2" "$1" ".timeout $wait" BEGIN 'PRAGMA schema_version' '.backup /copies/.draft' 2>&1; }
hasRoom() { (( $(stat -f -c '%a * %S' /copies) - $2 * $(stat -c %s "$1") > spare )) || { echo 'The disk has no room for a copy.'; exit 1; }; }
isSame() { if [ -e "$1" ]; then cmp -s "$1" "$2"; else [ ! -e "$2" ]; fi; }
snapshotLocked() {
  hasRoom "$1" 2
  for end in '' -wal -journal; do [ ! -e "$1$end" ] || cp "$1$end" /copies/.draft.raw$end; done
  for end in '' -wal -journal; do isSame "$1$end" /copies/.draft.raw$end || { echo '${CHANGING}'; exit 1; }; done
  snapshot /copies/.draft.raw -bail
}
while IFS= read -r path; do
  [ -f "./$path" ] && read -r -N ${MAGIC.length} magic <"./$path" && [ "$magic" = '${MAGIC}' ] || continue
  copy=/copies/$volume/$path mode=-bail
  [ ! -e "./$path-wal" ] && [ ! -e "./$path-journal" ] || mode=-readonly
  if said=$(exec 2>&1 </dev/null
    hasRoom "./$path" 1
    { failure=$(snapshot "./$path" $mode) || { echo "$failure"; [[ $failure = *locked* ]] && snapshotLocked "./$path"; }; } &&
    mkdir -p "\${copy%/*}" && mv /copies/.draft "$copy" &&
    chown --reference "./$path" "$copy" && chmod --reference "./$path" "$copy" && touch --reference "./$path" "$copy")
  then printf '%s\\t\\n' "$path"
  else rm -f "$copy"; said=\${said##*$'\\n'}; printf '%s\\t%s\\n' "$path" "\${said:-It failed}"
  fi
  rm -f /copies/.draft*
done`;

/** Copies the SQLite files in storage, each as it is at one moment. */
export class SqliteFiles {
  constructor(private readonly parts: Needs) {
    parts.operations.define<string[]>(PAUSE, async (containers) => {
      for (const id of containers) await parts.runtime.setPaused(id, false);
    });
  }

  /** Copies each SQLite file to its own path below `copies`. Resolves to the copied paths, and to what failed. */
  async copy(
    { name, suspects }: Volume,
    copies: string,
    job: Job,
  ): Promise<{ copied: string[]; failures: string[] }> {
    await mkdir(join(copies, name));
    const complaints = await this.tryEach(name, suspects, copies, { waitMs: 5000 }, job);
    const changing = [...complaints].flatMap(([path, complaint]) => (complaint === CHANGING ? path : []));
    if (changing.length > 0) {
      const again = await this.whilePaused(name, job, () =>
        this.tryEach(name, changing, copies, { waitMs: 0 }, job),
      );
      for (const [path, complaint] of again) complaints.set(path, complaint);
    }
    const copied: string[] = [];
    const failures: string[] = [];
    for (const [path, complaint] of complaints) {
      const file = `${name}/${path}`;
      if (complaint === '') copied.push(file);
      else if (/not a database|malformed|readonly|unsupported/.test(complaint))
        job.out.warn(`SQLite cannot read ${shown(file)}, so it is saved like any other file.`);
      else {
        const why = /command not found/.test(complaint)
          ? 'Run "apt-get install sqlite3" on the server.'
          : complaint;
        failures.push(`${shown(file)} may be saved half written, as SQLite could not copy it. ${why}`);
      }
    }
    return { copied, failures };
  }

  /** Resolves to a message for each file that is SQLite's. The message is empty if the file was copied. */
  private async tryEach(
    volume: string,
    paths: readonly string[],
    copies: string,
    { waitMs }: { waitMs: number },
    { signal }: Job,
  ): Promise<Map<string, string>> {
    const { dir, store, runtime } = this.parts;
    const spare = store.settings.computed(undefined, DISK.minFreeMb) * MIB;
    // Only this volume is mounted, so a link that an app swaps in leads to no other's files.
    const report = runtime.tools.stream(
      {
        argv: ['bash', '-c', COPY, 'copy', volume, String(spare), String(waitMs)],
        directory: join(dir.storage, volume),
        isWritable: true,
        mounts: [{ source: copies, target: '/copies', readOnly: false }],
        input: Readable.from(paths.map((path) => Buffer.from(`${path}\n`))),
      },
      signal,
    );
    const complaints = new Map<string, string>();
    for await (const line of readLines(report)) {
      const [path = '', complaint = ''] = line.split('\t');
      complaints.set(path, complaint);
    }
    return complaints;
  }

  /** Requests wait meanwhile, and none is dropped. */
  private async whilePaused<T>(volume: string, job: Job, work: () => Promise<T>): Promise<T> {
    const { store, operations, runtime } = this.parts;
    const apps = store.table(MountTable).usersOf(volume);
    const containers = (await runtime.list())
      .filter(({ app, running, group }) => running && !group && apps.includes(app))
      .map(({ id }) => id);
    if (containers.length === 0) return work();
    job.out.step(`Pausing ${listed(apps, 'and')}, to copy a SQLite file that is locked and keeps changing`);
    const title = `The pause of ${listed(apps, 'and')} for a backup`;
    const operation = operations.begin({ kind: PAUSE, title, apps, record: containers }, job);
    try {
      for (const id of containers) await runtime.setPaused(id, true);
      return await work();
    } finally {
      await operation.finish(job);
    }
  }
}

/**
 * Patterns for tar and restic. They match the files that these copies stand for, with their
 * logs, since a log that is newer than its database would damage it.
 */
export function leftOutOfStorage(copied: readonly string[]): string[] {
  const paths = copied.flatMap((path) => ['', '-wal', '-shm', '-journal'].map((end) => path + end));
  // In brackets, a space is not trimmed from the line, and a dollar sign names no variable.
  return paths.map((path) => path.replace(/[*?[\\$\s]/g, '[\\$&]'));
}
