import { createReadStream, existsSync } from 'node:fs';
import { mkdir, readFile, stat, writeFile } from 'node:fs/promises';
import { basename, join } from 'node:path';
import type { Uses } from '../../commands/command.ts';
import { dataDir } from '../../host/data-dir.ts';
import { outputOf } from '../../host/programs.ts';
import { removeTree, withScratch } from '../../host/scratch.ts';
import { MIB } from '../../lib/amounts.ts';
import { unlessAborted } from '../../lib/cancellation.ts';
import { BerthError } from '../../lib/errors.ts';
import { readAll } from '../../lib/streams.ts';
import type { Job } from '../../model/output.ts';
import type { Storage } from '../storage/index.ts';
import { keyFilesOf, type OpenBackup } from './backup.ts';
import type { Contents, Gathered } from './contents.ts';
import { leftOutOfStorage } from './sqlite-files.ts';
import { mountsOf } from './storage-mounts.ts';
import { packBackup, unpackBackup } from './tar-format.ts';

const LEAST_FREE_BYTES = 200 * MIB;
const EXACTLY = ['--numeric-owner', '--acls', '--xattrs', '--xattrs-include=user.*'];

type Needs = Uses<'dir' | 'disk' | 'registries' | 'runtime'> & { storage: Storage; contents: Contents };

/** Backups as one tar, on standard output and input. */
export class Archives {
  constructor(private readonly parts: Needs) {}

  create(
    write: (bytes: Buffer) => Promise<void>,
    { hasImages }: { hasImages: boolean },
    job: Job,
  ): Promise<{ apps: number; failures: string[] }> {
    const { contents, registries } = this.parts;
    const { signal } = job;
    return contents.gather({ hasImages }, job, async (gathered) => {
      const { scratch, copy, about, apps } = gathered;
      const files = [basename(copy.repositories), basename(copy.dumps), '-C', copy.root];
      const keys = keyFilesOf(copy)
        .filter(existsSync)
        .map((path) => basename(path));
      const images = about.images.map(([, name]) => name);
      const archive = packBackup({
        'about.json': () => [Buffer.from(JSON.stringify(about))],
        'berth.db': () => createReadStream(copy.database),
        'files.tar': () => outputOf('tar', ['-c', '-C', scratch, ...files, ...keys], { signal }),
        'storage.tar': () => this.storageOf(gathered, signal),
        'images.tar': () => (images.length > 0 ? registries.save(images, signal) : []),
      });
      for await (const bytes of archive) {
        signal.throwIfAborted();
        await write(bytes);
      }
      return { apps: apps.length, failures: about.failures };
    });
  }

  /** All of it is read and checked before `work` begins. */
  open<T>(archive: AsyncIterable<Buffer>, job: Job, work: (backup: OpenBackup) => Promise<T>): Promise<T> {
    const { dir, registries, runtime } = this.parts;
    const { out, signal } = job;
    return withScratch(dir, async (scratch) => {
      const member = (name: string): string => join(scratch, name);
      out.step('Reading the backup');
      await unlessAborted(
        unpackBackup(archive, scratch, () => this.requireRoom()),
        signal,
      );
      const untar = outputOf('tar', ['-x', '--no-same-owner', '-f', 'files.tar'], { cwd: scratch, signal });
      await readAll(untar, MIB, "tar's output");
      await removeTree(member('files.tar'));
      return work({
        about: JSON.parse(await readFile(member('about.json'), 'utf8')),
        copy: dataDir(scratch),
        fetchRepositories: async () => {},
        fetchDumps: async () => {},
        async loadImages(names) {
          if (names.length > 0) await registries.loadAll(createReadStream(member('images.tar')), job);
          await removeTree(member('images.tar'));
        },
        storageBytes: async () => (await stat(member('storage.tar'))).size,
        async unpackStorage(directory) {
          await mkdir(join(directory, 'storage'));
          const argv = ['tar', '-x', ...EXACTLY, '-C', 'storage'];
          const input = createReadStream(member('storage.tar'));
          await runtime.tools.run({ argv, directory, isWritable: true, input }, signal);
        },
      });
    });
  }

  /** The copies of SQLite files come first, under the paths of their originals. */
  private async *storageOf(
    { scratch, sqliteFiles, volumes }: Gathered,
    signal: AbortSignal,
  ): AsyncGenerator<Buffer> {
    const { runtime } = this.parts;
    const lines = (paths: string[]): string => paths.map((path) => `./${path}\n`).join('');
    await writeFile(join(scratch, 'copies'), lines(sqliteFiles).replaceAll('\n', '\0'));
    await writeFile(join(scratch, 'left-out'), lines(leftOutOfStorage(sqliteFiles)));
    const copies = ['-C', '/work/sqlite', '--null', '-T', '/work/copies'];
    const others = ['-C', '/work/storage', '--anchored', '-X', '/work/left-out', '.'];
    const argv = ['tar', '-c', ...EXACTLY, '--sparse', ...copies, ...others];
    const mounts = await mountsOf(this.parts, volumes, join(scratch, 'storage'), '/work/storage');
    // tar exits with 1 if a file changed while it was read.
    yield* runtime.tools.stream({ argv, directory: scratch, mounts, alsoFine: 1 }, signal);
  }

  private async requireRoom(): Promise<void> {
    const { path, freeBytes } = await this.parts.disk.tightest();
    if (freeBytes > LEAST_FREE_BYTES) return;
    throw new BerthError(`${path} is too full to hold the backup. Nothing was changed.`, {
      advice: 'Free twice the size of the backup, and try again.',
    });
  }
}
