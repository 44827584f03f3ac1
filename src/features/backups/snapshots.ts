import { mkdir, readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import type { Uses } from '../../commands/command.ts';
import { outputOf } from '../../host/programs.ts';
import { withScratch } from '../../host/scratch.ts';
import { BINARY_UNITS, MIB } from '../../lib/amounts.ts';
import { BerthError } from '../../lib/errors.ts';
import { readAll, readLines } from '../../lib/streams.ts';
import type { Job } from '../../model/output.ts';
import { type Dumps, SERVER_ENDING } from '../databases/index.ts';
import type { Storage } from '../storage/index.ts';
import { type About, layoutIn, type OpenBackup } from './backup.ts';
import type { Gathered } from './contents.ts';
import type { Restic, ResticCall } from './restic.ts';
import type { ResticError } from './restic-errors.ts';
import type { Snapshot } from './retention.ts';
import { leftOutOfStorage } from './sqlite-files.ts';
import { mountsOf } from './storage-mounts.ts';

type Needs = Uses<'dir' | 'installation' | 'registries' | 'runtime'> & { storage: Storage; dumps: Dumps };

const PARTS = ['server', 'repos', 'dumps', 'sqlite', 'storage'];
const IMAGE_FILE = 'image.tar';
/** restic's exit code when it has written a snapshot, but could not read some files. */
const INCOMPLETE = 3;
// The copies of SQLite files take their places.
const MERGE = 'mkdir -p sqlite storage; cp -RPlT --remove-destination sqlite storage';
// For a restic that writes a file's holes out as zeros. Making a hole changes the file's time.
const DIG_HOLES = `find . -type f -size +16M -printf '%T@ %p\\0' | while IFS=' ' read -r -d '' time path; do
  fallocate --dig-holes "$path" || true; touch -m -d "@$time" "$path"; done`;

interface Saved {
  id: string;
  /** What the repository grew by. */
  addedBytes: number;
}

/** Backups as snapshots in one restic repository. Reading takes no lock there, so it works on one that is full. */
export class Snapshots {
  readonly server: string;

  constructor(
    private readonly parts: Needs,
    readonly restic: Restic,
  ) {
    this.server = `berth-${parts.installation}`;
  }

  /** The snapshots that Berth wrote, newest first. */
  async list(job: Job): Promise<Snapshot[]> {
    const json = await this.restic.run({ args: ['snapshots', '--json', '--no-lock', '--tag', 'berth'] }, job);
    const found: { id: string; time: string; hostname: string; tags: string[] }[] = JSON.parse(json) ?? [];
    return found
      .map(({ id, time, hostname, tags }): Snapshot => {
        const tagged = (prefix: string): string[] =>
          tags.filter((tag) => tag.startsWith(prefix)).map((tag) => tag.slice(prefix.length));
        const kind = tags.includes('image') ? 'image' : tags.includes('partial') ? 'partial' : 'whole';
        return {
          id: id.slice(0, 8),
          at: Date.parse(time),
          server: hostname,
          kind,
          apps: tagged('app:'),
          images: tagged('needs:'),
        };
      })
      .sort((a, b) => b.at - a.at);
  }

  saveImage(name: string, job: Job): Promise<Saved> {
    const args = ['--tag', 'image', '--stdin', '--stdin-filename', IMAGE_FILE];
    return this.backUp({ args, input: () => this.parts.registries.save([name], job.signal) }, job);
  }

  async save(
    { scratch, copy, about, apps, sqliteFiles, volumes }: Gathered,
    imageSnapshots: [string, string][],
    job: Job,
  ): Promise<Saved & { failures: string[] }> {
    await writeFile(join(copy.root, 'about.json'), JSON.stringify({ ...about, imageSnapshots }));
    await writeFile(
      join(scratch, 'left-out'),
      leftOutOfStorage(sqliteFiles).map((each) => `/work/storage/${each}\n`),
    );
    const tags = [
      ...(about.failures.length > 0 ? ['partial'] : []),
      ...apps.map((app) => `app:${app}`),
      ...imageSnapshots.map(([, id]) => `needs:${id}`),
    ];
    let unread: string | undefined;
    const saved = await this.backUp(
      {
        args: [...tags.map((tag) => `--tag=${tag}`), '--exclude-file', 'left-out', ...PARTS],
        directory: scratch,
        mounts: await mountsOf(this.parts, volumes, join(scratch, 'storage'), '/work/storage'),
        alsoFine: INCOMPLETE,
        // The next daemon empties the scratch directory, and restic would save what is left as a whole backup.
        endsWithDaemon: true,
        onComplaint(line) {
          // A file that an app has deleted meanwhile is no loss.
          if (/^error: /.test(line) && !/storage\/.*no such file or directory$/.test(line))
            unread ??= line.slice(7, 300);
        },
      },
      job,
    );
    if (!unread) return { ...saved, failures: about.failures };
    // A snapshot gets a new id with its tags.
    await this.restic.run({ args: ['tag', '--add', 'partial', saved.id] }, job);
    const { id = saved.id } = (await this.list(job)).find(({ server }) => server === this.server) ?? {};
    return { ...saved, id, failures: [...about.failures, `Not every file could be read: ${unread}`] };
  }

  /** With `skipsCache`, all that is read comes from the repository itself. */
  open<T>(
    { id, kind }: Snapshot,
    { skipsCache }: { skipsCache: boolean },
    job: Job,
    work: (backup: OpenBackup) => Promise<T>,
  ): Promise<T> {
    const { dir, runtime, registries, dumps } = this.parts;
    const { signal } = job;
    const flags = ['--no-lock', ...(skipsCache ? ['--no-cache'] : [])];
    const read = (from: string, path: string): AsyncGenerator<Buffer> =>
      this.restic.stream({ args: ['dump', ...flags, from, `/${path}`] }, job);
    const namesIn = async (path: string): Promise<string[]> =>
      (await this.restic.run({ args: ['ls', ...flags, id, `/${path}`] }, job)).split('\n');
    return withScratch(dir, async (scratch) => {
      const copy = layoutIn(scratch);
      const unpack = async (path: string): Promise<void> => {
        const input = read(id, path);
        await readAll(
          outputOf('tar', ['-x', '--no-same-owner'], { cwd: scratch, input, signal }),
          MIB,
          "tar's output",
        );
      };
      for (const path of [copy.repositories, copy.dumps]) await mkdir(path, { mode: 0o700 });
      await unpack('server');
      const about: About = JSON.parse(await readFile(join(copy.root, 'about.json'), 'utf8'));
      if (kind === 'partial' && !about.failures?.length) about.failures = ['Not every file could be read.'];
      return work({
        about,
        copy,
        async fetchRepositories(app) {
          if (!app) await unpack('repos');
          else if ((await namesIn('repos')).includes(`/repos/${app}.git`)) await unpack(`repos/${app}.git`);
        },
        async fetchDumps(ids) {
          const there = ids.length > 0 ? await namesIn('dumps') : [];
          for (const each of ids.filter((name) => there.includes(`/dumps/${name}`))) {
            await dumps.save(join(copy.dumps, each), read(id, `dumps/${each}`));
            if (there.includes(`/dumps/${each}${SERVER_ENDING}`))
              await unpack(`dumps/${each}${SERVER_ENDING}`);
          }
        },
        async loadImages(names) {
          for (const [, from] of about.imageSnapshots?.filter(([name]) => names.includes(name)) ?? []) {
            const image = Readable.from(read(from, IMAGE_FILE));
            // Docker sees only that its input broke off, and restic knows why.
            await registries.loadAll(image, job).catch((error) => {
              throw image.errored instanceof BerthError ? image.errored : error;
            });
          }
        },
        storageBytes: async (volumes) => {
          if (!this.restic.canWriteHoles) return this.bytesWithHoles(id, pathsOf(volumes), job);
          const wanted = (about.storageBytes ?? []).filter(([name]) => volumes?.includes(name) ?? true);
          return wanted.reduce((sum, [, bytes]) => sum + bytes, 0);
        },
        unpackStorage: async (directory, volumes) => {
          const args = [
            'restore',
            ...flags,
            id,
            '--target',
            '.',
            ...pathsOf(volumes).map((path) => `--include=${path}`),
          ];
          if (this.restic.canWriteHoles) args.push('--sparse');
          await this.restic.run({ args, directory, isWritable: true }, job);
          const argv = ['bash', '-ec', this.restic.canWriteHoles ? MERGE : `${DIG_HOLES}; ${MERGE}`];
          await runtime.tools.run({ argv, directory, isWritable: true }, signal);
        },
      });
    });
  }

  /** Fetches its storage and its images, which checks each piece against its hash, and keeps none of it. */
  async readThrough({ id, images }: Snapshot, job: Job): Promise<void> {
    const reads = [[id, '/sqlite'], [id, '/storage'], ...images.map((image) => [image, `/${IMAGE_FILE}`])];
    const dump = (...args: string[]): Promise<string> =>
      this.restic.run({ args: ['dump', '--no-lock', '--no-cache', ...args], isSilent: true }, job);
    for (const what of reads)
      await dump(...what).catch(async (error: ResticError) => {
        // A tar cannot hold every file that restic restores. A zip can, but a newer restic spends time on compressing it.
        if (error.reason !== 'grown' && error.reason !== 'unfitForTar') throw error;
        await dump('--archive', 'zip', ...what);
        if (error.reason === 'grown')
          job.out.warn(
            'A file in storage grew just as it was saved, so restic restores it with zeros at its end.',
          );
      });
  }

  /** The room that those paths take with their holes written out. A file with several names counts for each. */
  private async bytesWithHoles(id: string, paths: readonly string[], job: Job): Promise<number> {
    let bytes = 0;
    const args = ['ls', '--no-lock', '--json', '--recursive', id, ...paths];
    for await (const line of readLines(this.restic.stream({ args }, job)))
      bytes += JSON.parse(line).size ?? 0;
    return bytes;
  }

  // restic's JSON would be steadier than its text, but an older restic leaves the reason out of each error there.
  private async backUp(call: ResticCall, job: Job): Promise<Saved> {
    const args = ['backup', '--host', this.server, '--tag', 'berth', ...call.args];
    let id = '';
    let addedBytes = 0;
    for await (const line of readLines(this.restic.stream({ ...call, args }, job))) {
      id = /^snapshot ([0-9a-f]{8})\w* saved/.exec(line)?.[1] ?? id;
      const [, amount, unit] =
        /^Added to the repo\w*: .*?([\d.]+) +(\w+)(?: stored\))?$/.exec(line.trim()) ?? [];
      if (amount) addedBytes = Number(amount) * (new Map(BINARY_UNITS).get(String(unit)) ?? 1);
      const [, percent] = /^\[(?!0:00)[\d:]+\] (\d+)\.\d+%/.exec(line) ?? [];
      if (percent) void job.out.detail(`${percent}% read`);
    }
    if (id) return { id, addedBytes };
    throw new BerthError('restic did not say that it saved the backup.', {
      advice: 'See what is there with',
      command: 'backup:list',
    });
  }
}

/** The paths of these volumes in a snapshot, or the path of all storage. */
function pathsOf(volumes: readonly string[] | undefined): string[] {
  return ['storage', 'sqlite'].flatMap((part) => volumes?.map((name) => `/${part}/${name}`) ?? `/${part}`);
}
