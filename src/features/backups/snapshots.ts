import { mkdir, readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import type { Uses } from '../../commands/command.ts';
import { outputOf } from '../../host/programs.ts';
import { withScratch } from '../../host/scratch.ts';
import { MIB } from '../../lib/amounts.ts';
import { BerthError } from '../../lib/errors.ts';
import { readAll, readLines } from '../../lib/streams.ts';
import type { Job } from '../../model/output.ts';
import type { Dumps } from '../databases/index.ts';
import { type About, layoutIn, type OpenBackup } from './backup.ts';
import type { Gathered } from './contents.ts';
import type { Restic, ResticCall } from './restic.ts';
import type { Snapshot } from './retention.ts';
import { leftOutOfStorage } from './sqlite-files.ts';

type Needs = Uses<'dir' | 'installation' | 'registries' | 'runtime'> & { dumps: Dumps };

const PARTS = ['server', 'repos', 'dumps', 'sqlite', 'storage'];
const IMAGE_FILE = 'image.tar';
/** restic's exit code when it has written a snapshot, but could not read some files. */
const INCOMPLETE = 3;

/** Backups as snapshots in one restic repository. Reading takes no lock there, so it works on one that is full. */
export class Snapshots {
  readonly server: string;

  constructor(
    private readonly parts: Needs,
    readonly restic: Restic,
  ) {
    this.server = `berth-${parts.installation}`;
  }

  /** Newest first. Those that Berth did not write are left out. */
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

  async saveImage(name: string, job: Job): Promise<string> {
    const args = ['--tag', 'image', '--stdin', '--stdin-filename', IMAGE_FILE];
    return (await this.backUp({ args, input: () => this.parts.registries.save([name], job.signal) }, job)).id;
  }

  /** `added` is restic's own words for what it sent. */
  async save(
    { scratch, copy, about, apps, sqliteFiles, onlyVolumes }: Gathered,
    imageSnapshots: [string, string][],
    job: Job,
  ): Promise<{ id: string; added: string; failures: string[] }> {
    await writeFile(join(copy.root, 'about.json'), JSON.stringify({ ...about, imageSnapshots }));
    await writeFile(
      join(scratch, 'left-out'),
      leftOutOfStorage(sqliteFiles).map((each) => `/work/storage/${each}\n`),
    );
    // Docker cannot make the mount points, since /work is read-only.
    for (const name of ['', ...(onlyVolumes ?? [])])
      await mkdir(join(scratch, 'storage', name), { recursive: true });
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
        mounts: (onlyVolumes ?? ['']).map((name) => ({
          source: join(this.parts.dir.storage, name),
          target: join('/work/storage', name),
          readOnly: true,
        })),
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
          const there = kind === 'partial' && (await namesIn('dumps'));
          for (const each of ids.filter((name) => !there || there.includes(`/dumps/${name}`)))
            await dumps.save(join(copy.dumps, each), async (put) => {
              for await (const chunk of read(id, `dumps/${each}`)) await put(chunk);
            });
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
        storageBytes: async (volumes) =>
          (about.storageBytes ?? []).reduce(
            (sum, [name, bytes]) => sum + (volumes?.includes(name) === false ? 0 : bytes),
            0,
          ),
        unpackStorage: async (directory, volumes) => {
          const paths = ['storage', 'sqlite'].flatMap(
            (part) => volumes?.map((name) => `/${part}/${name}`) ?? `/${part}`,
          );
          const args = [
            'restore',
            ...flags,
            id,
            '--target',
            '.',
            ...paths.map((path) => `--include=${path}`),
          ];
          if (this.restic.canWriteHoles) args.push('--sparse');
          await this.restic.run({ args, directory, isWritable: true }, job);
          // The copies of SQLite files take their places.
          const argv = [
            'bash',
            '-c',
            'mkdir -p sqlite storage && cp -RPlT --remove-destination sqlite storage',
          ];
          await runtime.tools.run({ argv, directory, isWritable: true }, signal);
        },
      });
    });
  }

  /** Fetches its storage and its images, which checks each piece against its hash, and keeps none of it. */
  async readThrough({ id, images }: Snapshot, job: Job): Promise<void> {
    const reads = [[id, '/sqlite'], [id, '/storage'], ...images.map((image) => [image, `/${IMAGE_FILE}`])];
    for (const what of reads)
      await this.restic.run({ args: ['dump', '--no-lock', '--no-cache', ...what], isSilent: true }, job);
  }

  // restic's JSON would be steadier than its text, but an older restic leaves the reason out of each error there.
  private async backUp(call: ResticCall, job: Job): Promise<{ id: string; added: string }> {
    const args = ['backup', '--host', this.server, '--tag', 'berth', ...call.args];
    let [id, added] = ['', ''];
    for await (const line of readLines(this.restic.stream({ ...call, args }, job))) {
      id = /^snapshot ([0-9a-f]{8})\w* saved/.exec(line)?.[1] ?? id;
      added = /^Added to the repo\w*: .*?([\d.]+ +\w+)(?: stored\))?$/.exec(line.trim())?.[1] ?? added;
      const [, percent] = /^\[(?!0:00)[\d:]+\] (\d+)\.\d+%/.exec(line) ?? [];
      if (percent) void job.out.detail(`${percent}% read`);
    }
    if (id) return { id, added: added.replace(/ +/, ' ') };
    throw new BerthError('restic did not say that it saved the backup.', {
      advice: 'See what is there with',
      command: 'backup:list',
    });
  }
}
