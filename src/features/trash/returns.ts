import { statSync } from 'node:fs';
import { basename } from 'node:path';
import type { Uses } from '../../commands/command.ts';
import { isoTime } from '../../commands/formats.ts';
import type { TrashedApp } from '../../deploy/apps.ts';
import { nounOf } from '../../deploy/trash.ts';
import { dataDir } from '../../host/data-dir.ts';
import { withScratch } from '../../host/scratch.ts';
import { BerthError } from '../../lib/errors.ts';
import type { Database } from '../../model/databases.ts';
import { isVolumeName, parseVolumeName } from '../../model/mounts.ts';
import { type AppName, parseAppName } from '../../model/names.ts';
import type { Job } from '../../model/output.ts';
import type { TrashItem } from '../../model/trash.ts';
import { writeExtract } from '../../store/extracts.ts';
import { isThere } from '../../store/moves.ts';
import { openStore, type Store } from '../../store/store.ts';
import type { DatabaseJobs, TrashedDatabases } from '../databases/index.ts';
import { DatabaseTable } from '../databases/index.ts';
import type { LiveRoutes } from '../domains/index.ts';
import type { Downtimes, SavedApps } from '../saved-apps/index.ts';
import type { Storage } from '../storage/index.ts';
import { exposureOf, MountTable } from '../storage/index.ts';

type Needs = Uses<'dir' | 'locks' | 'trash'> & {
  routes: LiveRoutes;
  storage: Storage;
  databaseJobs: DatabaseJobs;
  downtimes: Downtimes;
  savedApps: SavedApps;
  trashedDatabases: TrashedDatabases;
};

interface Returned {
  name: string;
  /** The apps that should run now, and do not. */
  down: AppName[];
}

/** Brings items back from the trash. One that was replaced changes places with what replaced it. */
export class Returns {
  constructor(private readonly parts: Needs) {}

  async restore(item: TrashItem, as: string | undefined, job: Job): Promise<Returned> {
    if (item.kind === 'storage') return this.restoreStorage(item, parseVolumeName(as ?? item.name), job);
    if (item.kind === 'app')
      return this.restoreApp(item as TrashItem<TrashedApp>, parseAppName(as ?? item.name), job);
    return {
      name: await this.parts.trashedDatabases.restore(item as TrashItem<Database>, as, job),
      down: [],
    };
  }

  private async restoreStorage(item: TrashItem, name: string, job: Job): Promise<Returned> {
    const { store, downtimes, locks, storage, trash } = this.parts;
    const path = storage.pathOf(name);
    const isSwap = item.cause === 'replaced' && name === item.name;
    if (isThere(path) && !isSwap) throw taken(item, name);
    // Replaced storage has a name of its own meanwhile, so an app may have mounted it.
    if (item.expiresAt === null) await storage.requireUnused(basename(String(item.paths[0])));
    const apps = store.table(MountTable).usersOf(name);
    const down = await downtimes.during({ title: titleOf(name), apps }, job, (downtime) =>
      locks.holdAll(apps, job, async () => {
        await downtime.stop(apps);
        store.moves.commit([trash.putReplacedStorage(name, job.out), trash.takeOut(item, () => path)]);
      }),
    );
    return { name, down };
  }

  private restoreApp(item: TrashItem<TrashedApp>, name: AppName, job: Job): Promise<Returned> {
    return withScratch(this.parts.dir, async (scratch) => {
      writeExtract(item.record.extract, dataDir(scratch).database);
      const saved = openStore(dataDir(scratch));
      try {
        return { name, down: await this.putBack(item, saved, name, job) };
      } finally {
        saved.close();
      }
    });
  }

  private putBack(item: TrashItem<TrashedApp>, saved: Store, to: AppName, job: Job): Promise<AppName[]> {
    const { store, apps, databaseJobs, downtimes, locks, routes, savedApps, trash } = this.parts;
    const original = item.name as AppName;
    const isRenamed = to !== original;
    // What replaced it has its domains and its data, so beside that it can only be a copy.
    const isCopy = isRenamed && item.cause === 'replaced';
    const createdAt = saved.apps.find(original)?.createdAt;
    if (isRenamed && !isCopy) saved.apps.rename(original, to);
    const from = isCopy ? original : to;
    return downtimes.during({ title: titleOf(to), apps: [to] }, job, (downtime) =>
      locks.hold(to, job, async () => {
        const live = store.apps.find(to);
        if (live && (isRenamed || live.createdAt !== createdAt)) throw taken(item, to);
        if (!live) apps.requireFree(to);
        if (store.apps.childrenOf(to).length > 0)
          throw new BerthError(`${to} has previews, which follow branches that the other one may not have.`, {
            advice: 'First run',
            command: `previews:destroy ${to} --all`,
          });
        const databases = isCopy ? new Map() : this.databasesOf(saved, to, job);
        const volumes = isCopy ? new Map() : this.volumesOf(saved, to, item.trashedAt, job);
        const repository = apps.repository(to);
        await (live ? repository.removeCheckout() : repository.destroy());
        await downtime.stop([to]);
        const app = {
          saved,
          from,
          to,
          isCopy,
          isRenamed,
          databases,
          volumes,
          images: new Map(),
          savedAt: isoTime(item.trashedAt),
        };
        store.moves.commit([
          ...savedApps.changesFor(
            app,
            trash.takeOut(item, () => repository.path),
            downtime,
            job,
          ),
          downtime.thenStart(item.record.shouldRun ? [to] : []),
        ]);
        await routes.openPorts().catch((error: BerthError) => job.out.warn(error.message));
        await databaseJobs.catchUpWith([to], job);
      }),
    );
  }

  /** Those that are still the same databases. One that has merely taken the name must not be handed to the app. */
  private databasesOf(saved: Store, app: AppName, { out }: Job): Map<string, string> {
    const found = new Map<string, string>();
    for (const { id, kind, name, createdAt } of saved.table(DatabaseTable).all()) {
      if (this.parts.store.table(DatabaseTable).find(id)?.createdAt === createdAt) found.set(id, id);
      else {
        this.requireNotInTrash(app, kind, name, (item) => (item.record as Database).createdAt === createdAt);
        out.warn(`The database ${name} that ${app} had is gone, so ${app} comes back without that link.`);
      }
    }
    return found;
  }

  /** Takes the mounts of storage that is gone, or that another app has taken, out of `saved`. */
  private volumesOf(saved: Store, app: AppName, trashedAt: number, { out }: Job): Map<string, string> {
    const { store, storage } = this.parts;
    const found = new Map<string, string>();
    const mounts = saved.table(MountTable).of(app);
    for (const { source, target, readOnly } of mounts.filter((mount) => isVolumeName(mount.source))) {
      const exists = isThere(storage.pathOf(source));
      if (!exists) this.requireNotInTrash(app, 'storage', source, () => true);
      const owner = store.table(MountTable).ownerOf(source) ?? app;
      const wasOwn = saved.table(MountTable).ownerOf(source) === app;
      // A limited key can claim only a name that is free, so storage that is older than the item was shared on purpose.
      const isNewer =
        (statSync(storage.pathOf(source), { throwIfNoEntry: false })?.birthtimeMs || Date.now()) > trashedAt;
      const isExposed = isNewer && !readOnly && exposureOf(source, app, store) !== undefined;
      const isTaken = owner !== app && (wasOwn || isExposed);
      if (exists && !isTaken) found.set(source, source);
      else {
        saved.table(MountTable).remove(app, target);
        out.warn(
          `The storage ${source} ${exists ? `belongs to ${owner} now` : 'is gone'}, so ${app} comes back without it. To mount it: ${out.program} storage:mount ${app} ${source}:${target}`,
        );
      }
    }
    return found;
  }

  private requireNotInTrash(
    app: AppName,
    kind: TrashItem['kind'],
    name: string,
    isSame: (item: TrashItem) => boolean,
  ): void {
    const items = this.parts.trash.items().filter((each) => each.kind === kind && each.name === name);
    const needed = items.find((each) => each.cause === 'destroyed' && isSame(each));
    if (needed)
      throw new BerthError(`${app} needs the ${nounOf(needed)} ${name}, which is in the trash too.`, {
        advice: `To do without it, run trash:empty ${needed.id}. Otherwise first run`,
        command: `trash:restore ${needed.id}`,
      });
  }
}

function titleOf(name: string): string {
  return `The return of ${name} from the trash`;
}

function taken(item: TrashItem, name: string): BerthError {
  return new BerthError(`Another ${nounOf(item)} is called ${name} now.`, {
    advice: 'Bring this one back beside it with',
    command: `trash:restore ${item.id} --as <name>`,
  });
}
