import { createReadStream, existsSync } from 'node:fs';
import { mkdir } from 'node:fs/promises';
import { basename } from 'node:path';
import type { Uses } from '../../commands/command.ts';
import { Repository } from '../../git/repository.ts';
import { type DataDir, dataDir } from '../../host/data-dir.ts';
import { outputOf } from '../../host/programs.ts';
import { removeTree, withScratch } from '../../host/scratch.ts';
import { storageGroup } from '../../host/shared-directory.ts';
import { berthVersion } from '../../host/version.ts';
import { BerthError } from '../../lib/errors.ts';
import { isVolumeName } from '../../model/mounts.ts';
import type { AppName } from '../../model/names.ts';
import type { Job, Write } from '../../model/output.ts';
import { imageRepository } from '../../runtime/docker/labels.ts';
import { openStore, type Store } from '../../store/store.ts';
import type { DatabaseBackups } from '../databases/index.ts';
import { packBackup } from './archive.ts';

const MOST_TRIES = 20;

/** The first member of a backup. */
export interface About {
  /** Of the archive. The database has its own. */
  format: 1;
  version: string;
  createdAt: number;
  storageGroup: number;
  /** Each image's id, with the name that it is saved under. An engine of another kind gives it another id. */
  images: [id: string, name: string][];
  /** What went wrong, so that it lacks data which it should have. */
  failures?: string[];
  /** What it leaves out by design. */
  warnings?: string[];
}

type Needs = Uses<'dir' | 'installation' | 'locks' | 'registries' | 'runtime'> & {
  databaseBackups: DatabaseBackups;
};

export function keyFilesOf(dir: DataDir): string[] {
  return [dir.hostKey, dir.deployKey, `${dir.deployKey}.pub`, dir.knownHosts];
}

/** Writes all that a new server needs, while the apps run. */
export class Backups {
  constructor(private readonly parts: Needs) {}

  create(write: (bytes: Buffer) => Promise<void>, outer: Job): Promise<{ apps: number; failures: string[] }> {
    const { dir, runtime, registries } = this.parts;
    const { signal } = outer;
    const warnings: string[] = [];
    const noteWarning: Write = async (stream, text) => {
      if (stream === 'stderr') warnings.push(String(text).replace(/^ ! +|\n$/gm, ''));
    };
    const job = { ...outer, out: outer.out.copiedTo(noteWarning) };
    return withScratch(dir, async (scratch) => {
      const copy = dataDir(scratch);
      const snapshot = await this.snapshotWithRepositories(copy, job);
      const { apps, images, failures } = await this.gather(snapshot, copy, job).finally(() =>
        snapshot.close(),
      );
      const about: About = {
        format: 1,
        version: berthVersion(),
        createdAt: Date.now(),
        storageGroup: storageGroup(),
        images,
        failures,
        warnings,
      };
      const keys = keyFilesOf(dir)
        .filter(existsSync)
        .map((path) => basename(path));
      const archive = packBackup({
        'about.json': () => [Buffer.from(JSON.stringify(about))],
        'berth.db': () => createReadStream(copy.database),
        'files.tar': () =>
          outputOf(
            'tar',
            ['-c', '-C', scratch, basename(copy.repositories), basename(copy.dumps), '-C', dir.root, ...keys],
            {
              signal,
            },
          ),
        // tar exits with 1 if a file changed while it was read.
        'storage.tar': () =>
          runtime.tools.stream(
            { argv: ['tar', '-c', '--numeric-owner', '--sparse', '.'], directory: dir.storage, alsoFine: 1 },
            signal,
          ),
        'images.tar': () =>
          images.length > 0
            ? registries.save(
                images.map(([, name]) => name),
                signal,
              )
            : [],
      });
      for await (const bytes of archive) {
        signal.throwIfAborted();
        await write(bytes);
      }
      return { apps, failures };
    });
  }

  /**
   * The database and the repositories have to agree, but to hold every app's lock at once would make all deploys wait
   * for the slowest build. So each repository is copied under its app's lock, and again if the database has moved on.
   */
  private async snapshotWithRepositories(copy: DataDir, job: Job): Promise<Store> {
    const { dir, store, locks } = this.parts;
    const stateIn = ({ apps, previews }: Pick<Store, 'apps' | 'previews'>, app: AppName): string =>
      [app, ...previews.of(app).map((preview) => preview.app)]
        .map((name) => `${name} ${apps.find(name)?.createdAt} ${apps.find(name)?.release}`)
        .join();
    const ownersIn = ({ apps, previews }: Pick<Store, 'apps' | 'previews'>): AppName[] =>
      apps.names().filter((app) => !previews.find(app));
    const copied = new Map<AppName, string>();
    const copyRepository = async (app: AppName): Promise<void> => {
      const state = stateIn(store, app);
      // A preview's push gives up its app's lock before git moves the branch.
      for (const preview of store.previews.of(app)) await locks.hold(preview.app, job, async () => {});
      await new Repository(copy, app).destroy();
      await new Repository(dir, app).linkTo(new Repository(copy, app));
      copied.set(app, state);
    };
    await mkdir(copy.repositories);
    for (let [tries, behind] = [MOST_TRIES, ownersIn(store)]; tries > 0; tries--) {
      for (const app of behind) await locks.hold(app, job, () => copyRepository(app));
      await removeTree(copy.database);
      await store.snapshots.save(copy.database);
      const snapshot = openStore(copy);
      const owners = ownersIn(snapshot);
      behind = owners.filter((app) => copied.get(app) !== stateIn(snapshot, app));
      for (const app of copied.keys())
        if (!owners.includes(app) && copied.delete(app)) await new Repository(copy, app).destroy();
      if (behind.length === 0) return snapshot;
      snapshot.close();
    }
    throw new BerthError('Apps kept being deployed while they were backed up.', { advice: 'Try again.' });
  }

  private async gather(
    snapshot: Store,
    copy: DataDir,
    job: Job,
  ): Promise<{ apps: number; images: About['images']; failures: string[] }> {
    const { runtime, installation } = this.parts;
    const images = new Map<string, string>();
    for (const app of snapshot.apps.names()) {
      for (const { source } of snapshot.mounts.of(app))
        if (!isVolumeName(source))
          job.out.warn(`${source}, which ${app} mounts, is not Berth's and is not in the backup.`);
      const id = snapshot.releases.current(app)?.imageId;
      if (!id) continue;
      const [repository, tag] = [imageRepository(installation), `kept-${id.slice(-32)}`];
      if (await runtime.images.find(id))
        await runtime.images.tag(id, repository, tag).then(() => images.set(id, `${repository}:${tag}`));
      else
        job.out.warn(`The image of ${app} is no longer in Docker, so after a restore it needs ps:rebuild.`);
    }
    const failures = await this.parts.databaseBackups.save(snapshot.databases.all(), copy, job);
    for (const { image } of [...snapshot.builders.all(), ...snapshot.databases.all()])
      if (await runtime.images.find(image)) images.set(image, image);
    return { apps: snapshot.apps.names().length, images: [...images], failures };
  }
}
