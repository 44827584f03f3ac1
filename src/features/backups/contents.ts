import { existsSync } from 'node:fs';
import { copyFile, mkdir } from 'node:fs/promises';
import { basename, join } from 'node:path';
import type { Uses } from '../../commands/command.ts';
import type { AppLock } from '../../deploy/app-locks.ts';
import { lettingRollbacksIn } from '../../deploy/app-locks.ts';
import { Repository } from '../../git/repository.ts';
import type { DataDir } from '../../host/data-dir.ts';
import { removeTree, withScratch } from '../../host/scratch.ts';
import { storageGroup } from '../../host/shared-directory.ts';
import { berthVersion } from '../../host/version.ts';
import { BerthError } from '../../lib/errors.ts';
import type { Database } from '../../model/databases.ts';
import { isVolumeName } from '../../model/mounts.ts';
import type { AppName } from '../../model/names.ts';
import type { Job, Write } from '../../model/output.ts';
import { type Release, rebuildableCommitOf } from '../../model/release.ts';
import { imagesOf } from '../../model/services.ts';
import { imageRepository } from '../../runtime/docker/labels.ts';
import { openStore, type Store } from '../../store/store.ts';
import { type DatabaseBackups, DatabaseTable, removeDump, type TableCount } from '../databases/index.ts';
import type { Storage } from '../storage/index.ts';
import { existsOnServer, MountTable } from '../storage/index.ts';
import { type About, keyFilesOf, layoutIn, ownersAmong } from './backup.ts';
import type { SqliteFiles } from './sqlite-files.ts';
import { surveyStorage, type Volume } from './survey.ts';

const MOST_TRIES = 20;

type Needs = Uses<'dir' | 'installation' | 'locks' | 'runtime'> & {
  storage: Storage;
  databaseBackups: DatabaseBackups;
  sqliteFiles: SqliteFiles;
};

export interface Options {
  hasImages: boolean;
  /** With this, no other app is locked, dumped or read, and only this one can be restored. No image is taken. */
  only?: AppName;
}

/** All of a backup but the images and the plain files of storage, which are read from where they are. */
export interface Gathered {
  scratch: string;
  copy: DataDir;
  about: About & { failures: string[] };
  apps: AppName[];
  /** Their copies are below `scratch`/sqlite. */
  sqliteFiles: string[];
  volumes: string[];
}

interface Copied {
  failures?: string[];
  counts?: [string, TableCount[]][];
  sqliteFiles?: string[];
}

/** A repository, a database, or a volume's SQLite files: something that has to agree with some apps' releases. */
interface Item {
  /** What whoever waits for its apps is told, such as "dumping shop-db". */
  activity: string;
  path: string;
  appsIn(store: Store): AppName[];
  /** What else would make a copy of it out of date. */
  versionIn?(store: Store): string | undefined;
  copy(locks: readonly AppLock[]): Promise<Copied>;
}

/** Gathers all that a new server needs, while the apps run. */
export class Contents {
  constructor(private readonly parts: Needs) {}

  gather<T>(options: Options, outer: Job, write: (gathered: Gathered) => Promise<T>): Promise<T> {
    const { dir, runtime, storage } = this.parts;
    const { only } = options;
    const isWanted = (app: AppName): boolean => only === undefined || app === only;
    const warnings = new Set<string>();
    const noteWarning: Write = async (stream, text) => {
      if (stream === 'stderr') warnings.add(String(text).replace(/^ ! +|\n$/gm, ''));
    };
    const job = { ...outer, out: outer.out.copiedTo(noteWarning) };
    return withScratch(dir, async (scratch) => {
      const copy = layoutIn(scratch);
      const sqlite = join(scratch, 'sqlite');
      for (const path of [copy.root, copy.repositories, copy.dumps, sqlite]) await mkdir(path);
      let volumes: Volume[] | undefined;
      const unreachable: string[] = [];
      const itemsIn = (state: Store): Item[] => [
        ...ownersAmong(state.apps.names().filter(isWanted), state).map((app) => this.repository(app, copy)),
        ...(only ? state.table(DatabaseTable).reachedBy(only) : state.table(DatabaseTable).all()).map(
          (database) => this.dump(database, copy, job),
        ),
        ...(volumes ?? [])
          .filter(({ suspects }) => suspects.length > 0)
          .map((each) => this.sqlite(each, sqlite, job)),
      ];
      // Storage is surveyed after the dumps and any deploys under way, so that files made meanwhile are found.
      const afterRound = async (): Promise<void> => {
        if (volumes) return;
        const names: string[] = [];
        for (const { name, path, apps } of storage.volumes()) {
          if (only && !apps.includes(only)) continue;
          if (await existsOnServer(runtime.tools, path)) names.push(name);
          else unreachable.push(`The storage ${name} is a link that leads nowhere. Is its disk mounted?`);
        }
        volumes = await surveyStorage(this.parts, names, scratch, job.signal);
      };
      const { snapshot, copies } = await this.copyAgreeing(itemsIn, afterRound, copy, job);
      const apps = snapshot.apps.names().filter(isWanted);
      const mountTable = snapshot.table(MountTable);
      for (const app of apps)
        for (const { source } of mountTable.of(app).filter((mount) => !isVolumeName(mount.source)))
          job.out.warn(`${source}, which ${app} mounts, is not Berth's and is not in the backup.`);
      const images = await this.imagesOf(snapshot, options, job).finally(() => snapshot.close());
      await removeTree(copy.lock);
      for (const path of keyFilesOf(dir).filter(existsSync))
        await copyFile(path, join(copy.root, basename(path)));
      const about: Gathered['about'] = {
        format: 1,
        version: berthVersion(),
        createdAt: Date.now(),
        storageGroup: storageGroup(),
        images,
        failures: [...copies.flatMap(({ failures = [] }) => failures), ...unreachable],
        warnings: [...warnings],
        counts: copies.flatMap(({ counts = [] }) => counts),
        storageBytes: (volumes ?? []).map(({ name, bytes }) => [name, bytes]),
      };
      return write({
        scratch,
        copy,
        about,
        apps,
        volumes: (volumes ?? []).map(({ name }) => name),
        sqliteFiles: copies.flatMap(({ sqliteFiles = [] }) => sqliteFiles),
      });
    });
  }

  /** The images to back up. An image that a restore could not build again is included even without `hasImages`. */
  async imagesOf(snapshot: Store, { hasImages, only }: Options, { out }: Job): Promise<About['images']> {
    if (only) return [];
    const { runtime, installation } = this.parts;
    const images = new Map<string, string>();
    for (const app of snapshot.apps.names()) {
      const release = snapshot.releases.current(app);
      if (!release || (!hasImages && (await this.canBeRebuilt(release)))) continue;
      for (const id of imagesOf(release)) {
        const tag = `kept-${id.slice(-32)}`;
        if (await runtime.images.find(id)) {
          await runtime.images.tag(id, imageRepository(installation), tag);
          images.set(id, `${imageRepository(installation)}:${tag}`);
        } else out.warn(`The image of ${app} is no longer in Docker, so a restore has to rebuild it.`);
      }
    }
    for (const { image } of [
      ...snapshot.builders.all(),
      ...(hasImages ? snapshot.table(DatabaseTable).all() : []),
    ])
      if (await runtime.images.find(image)) images.set(image, image);
    return [...images];
  }

  /**
   * To hold every app's lock at once would make all deploys wait for the slowest build. So each item is copied under
   * the locks of its own apps, which keeps their migrations out, and again if they have moved on since.
   */
  private async copyAgreeing(
    itemsIn: (state: Store) => Item[],
    afterRound: () => Promise<void>,
    copy: DataDir,
    job: Job,
  ): Promise<{ snapshot: Store; copies: Copied[] }> {
    const { store, locks } = this.parts;
    const stampOf = (item: Item, state: Store): string =>
      [item.versionIn?.(state), ...item.appsIn(state).map((app) => releaseOf(app, state))].join();
    const copies = new Map<string, Copied & { stamp: string }>();
    let behind = itemsIn(store);
    for (let tries = 0; tries < MOST_TRIES; tries++) {
      for (const item of behind) {
        const copier = { ...job, purpose: `${job.purpose} (${item.activity})` };
        await locks.holdAll(item.appsIn(store), copier, async (held) => {
          const stamp = stampOf(item, store);
          await removeItem(item.path);
          copies.set(item.path, { ...(await item.copy([...held.values()])), stamp });
        });
      }
      await afterRound();
      await removeTree(copy.database);
      await store.snapshots.save(copy.database);
      const snapshot = openStore(copy);
      const items = itemsIn(snapshot);
      behind = items.filter((item) => copies.get(item.path)?.stamp !== stampOf(item, snapshot));
      const wanted = new Set(items.map(({ path }) => path));
      for (const path of copies.keys()) if (!wanted.has(path) && copies.delete(path)) await removeItem(path);
      if (behind.length === 0) return { snapshot, copies: [...copies.values()] };
      snapshot.close();
    }
    throw new BerthError('Apps kept being deployed while they were backed up.', { advice: 'Try again.' });
  }

  private repository(app: AppName, copy: DataDir): Item {
    const { dir, store } = this.parts;
    return {
      activity: 'copying its repository',
      path: new Repository(copy, app).path,
      appsIn: () => [app],
      versionIn: (state) =>
        state.apps
          .childrenOf(app)
          .map((child) => releaseOf(child, state))
          .join(),
      async copy(locks) {
        // A preview's push gives up its app's lock before git moves the branch.
        await locks[0]?.lockChildren(store.apps.childrenOf(app));
        await lettingRollbacksIn(locks, () => new Repository(dir, app).linkTo(new Repository(copy, app)));
        return {};
      },
    };
  }

  private dump(database: Database, copy: DataDir, job: Job): Item {
    const { id } = database;
    const path = join(copy.dumps, id);
    return {
      activity: `dumping ${database.name}`,
      path,
      appsIn: (state) => ownersAmong(state.table(DatabaseTable).appsThatReach(id), state),
      versionIn(state) {
        const stored = state.table(DatabaseTable).find(id);
        return [stored?.generation, stored?.password].join();
      },
      copy: async (locks) => {
        // A dump may take long, and a rollback is urgent.
        const { failure, counts } = await lettingRollbacksIn(locks, () =>
          this.parts.databaseBackups.save(database, path, job),
        );
        return { failures: failure ? [failure] : [], counts: counts ? [[id, counts]] : [] };
      },
    };
  }

  private sqlite(volume: Volume, copies: string, job: Job): Item {
    return {
      activity: `copying the SQLite files of ${volume.name}`,
      path: join(copies, volume.name),
      appsIn: (state) => ownersAmong(state.table(MountTable).usersOf(volume.name), state),
      copy: async (locks) => {
        const { copied, failures } = await lettingRollbacksIn(locks, () =>
          this.parts.sqliteFiles.copy(volume, copies, job),
        );
        return { sqliteFiles: copied, failures };
      },
    };
  }

  private async canBeRebuilt({ app, source }: Release): Promise<boolean> {
    const commit = rebuildableCommitOf(source);
    return commit !== undefined && this.parts.apps.repository(app).has(commit);
  }
}

/** Removes an item's copy, and the directory that a dump has beside it. */
async function removeItem(path: string): Promise<void> {
  await removeTree(path);
  await removeDump(path);
}

function releaseOf(name: AppName, { apps }: Store): string {
  const app = apps.find(name);
  return `${name} ${app?.createdAt} ${app?.release}`;
}
