import { existsSync } from 'node:fs';
import { join } from 'node:path';
import type { Uses } from '../../commands/command.ts';
import { isoTime } from '../../commands/formats.ts';
import { Repository } from '../../git/repository.ts';
import { flushFileSystem } from '../../host/durable.ts';
import { withScratch } from '../../host/scratch.ts';
import { BerthError } from '../../lib/errors.ts';
import { listed } from '../../lib/text.ts';
import { type Config, changedKeys } from '../../model/config.ts';
import { databaseId } from '../../model/databases.ts';
import type { AppName } from '../../model/names.ts';
import type { Job } from '../../model/output.ts';
import { imagesOf } from '../../model/services.ts';
import type { Change } from '../../store/moves.ts';
import type { Store } from '../../store/store.ts';
import {
  contentsOf,
  type DatabaseJobs,
  type Databases,
  DatabaseTable,
  type Fillings,
  type Replacement,
  type Replacer,
} from '../databases/index.ts';
import type { LiveRoutes } from '../domains/index.ts';
import type { Downtime, SavedApps } from '../saved-apps/index.ts';
import type { Storage } from '../storage/index.ts';
import { type AppOrder, type AppPlan, isOwn, planApps } from './app-plan.ts';
import { type OpenBackup, warnOfOlderDump } from './backup.ts';
import type { Unpacked, Unpacking } from './unpacking.ts';

type Needs = Uses<'dir' | 'locks'> & {
  routes: LiveRoutes;
  storage: Storage;
  databaseJobs: DatabaseJobs;
  databases: Databases;
  fillings: Fillings;
  replacer: Replacer;
  savedApps: SavedApps;
  unpacking: Unpacking;
};

/** One restore, with all that has been fetched for it. */
interface Work extends AppPlan {
  backup: OpenBackup;
  saved: Store;
  force: boolean;
  downtime: Downtime;
  /** Each image's id in the backup, with its id here. */
  images: ReadonlyMap<string, string>;
  unpacked: Unpacked;
}

/** Brings apps back onto a server that is in use. Their settings, code, databases and storage change in one transaction. */
export class AppRestore {
  constructor(private readonly parts: Needs) {}

  /** Resolves to their names. */
  run(backup: OpenBackup, saved: Store, order: AppOrder, downtime: Downtime, job: Job): Promise<AppName[]> {
    const { store, apps, storage, locks, routes, databaseJobs, unpacking } = this.parts;
    const planNow = (): AppPlan =>
      planApps(
        { store: saved, volumes: (backup.about.storageBytes ?? []).map(([name]) => name) },
        { store, volumes: storage.volumes().map(({ name }) => name) },
        order,
      );
    const restore = async (): Promise<AppName[]> => {
      const plan = planNow();
      for (const { to } of plan.apps) if (!apps.exists(to)) apps.requireFree(to);
      for (const { name, sharedWith } of [...plan.databases, ...plan.volumes].filter((each) => !isOwn(each)))
        job.out.warn(
          `${name} is left as it is now, since ${listed(sharedWith, 'and')} uses it too. A copy made with --as has its old data.`,
        );
      const images = await this.fetch(plan, backup, saved, order.app, job);
      const volumes = plan.volumes.filter(isOwn).map(({ from }) => from);
      await unpacking.storage(backup, volumes, job, (unpacked) =>
        this.replace({ ...plan, backup, saved, force: order.force, downtime, images, unpacked }, job),
      );
      const globalsOf = ({ config }: Store): Config => config.globalsFor(plan.apps[0]?.from as AppName);
      const unset = plan.apps.length > 0 ? changedKeys(globalsOf(saved), globalsOf(store)) : [];
      if (unset.length > 0)
        job.out.warn(
          `The backup's global config differs in ${listed(unset, 'and')}. From their next restart, the apps get this server's.`,
        );
      await routes.openPorts().catch((error: BerthError) => job.out.warn(error.message));
      const names = plan.apps.map(({ to }) => to);
      await databaseJobs.catchUpWith(names, job);
      return names;
    };
    return locks.holdAll(
      planNow().apps.map(({ to }) => to),
      job,
      restore,
    );
  }

  /** Resolves to each image's id in the backup, with its id here. */
  private async fetch(
    plan: AppPlan,
    backup: OpenBackup,
    saved: Store,
    only: AppName | undefined,
    job: Job,
  ): Promise<Map<string, string>> {
    const databases = plan.databases.filter(isOwn);
    await backup.fetchRepositories(only);
    await backup.fetchDumps(databases.map(({ from }) => from.id));
    const undumped = databases.find(({ from }) => !existsSync(join(backup.copy.dumps, from.id)));
    if (undumped)
      throw new BerthError(`The backup has no data of ${undumped.from.name}. Nothing was changed.`, {
        advice: 'Use an earlier backup.',
      });
    const images = [
      ...plan.apps.flatMap(({ from }) => saved.releases.current(from) ?? []).flatMap(imagesOf),
      ...databases.filter(({ exists }) => !exists).map(({ from }) => from.image),
    ];
    return this.parts.unpacking.images(backup, images, job);
  }

  private async replace(work: Work, job: Job): Promise<void> {
    const { dir, apps, databases, replacer } = this.parts;
    const { saved, downtime } = work;
    const targets = work.databases.filter(isOwn);
    const names = work.apps.map(({ to }) => to);
    const running = work.apps.filter(({ from }) => !saved.apps.find(from)?.stopped).map(({ to }) => to);
    const emptyVolumes = this.volumesNotUnpacked(work, job);
    for (const app of names) if (!apps.exists(app)) await apps.repository(app).destroy();
    await flushFileSystem(work.backup.copy.repositories);
    const swap = {
      beforeStop: () => downtime.stop(names),
      changes: () => [...this.changesOf(work, job), downtime.thenStart(running)],
    };
    const ids = targets.map(({ from, name }) => databaseId(from.kind, name));
    await databases.withLocks(ids, job, () =>
      withScratch(dir, async (scratch) => {
        const replacements: Replacement[] = [];
        for (const target of targets) replacements.push(await this.replacementOf(target, work, scratch, job));
        await replacer.run(`The restore of ${listed(names, 'and')}`, replacements, swap, job);
      }),
    );
    for (const name of emptyVolumes) await this.parts.storage.ensure(name);
    for (const app of names) await apps.repository(app).removeCheckout();
  }

  private async replacementOf(
    { from, name, exists }: AppPlan['databases'][number],
    { backup, force, isCopy }: Work,
    scratch: string,
    job: Job,
  ): Promise<Replacement> {
    const { store, fillings } = this.parts;
    const dump = join(backup.copy.dumps, from.id);
    const old = store.table(DatabaseTable).find(databaseId(from.kind, name));
    if (exists !== (old !== undefined))
      throw new BerthError(`${name} was created or destroyed in the meantime.`, { advice: 'Try again.' });
    const isOlder = !(await contentsOf(dump));
    if (isOlder) warnOfOlderDump(from, job);
    // Replacing anything takes --force, so that flag alone is no consent to a copy that differs.
    const isWaived = isOlder || (isCopy && force);
    const toWaiveChecks = isWaived
      ? undefined
      : 'To use it all the same, restore the app with --as <name> --force.';
    const options = { force, toWaiveChecks, scratch };
    return old
      ? fillings.overLive(old, dump, options)
      : fillings.fromDump({ ...from, stopped: false }, name, dump, options);
  }

  /** Warns of each volume that the backup lacks. Returns the ones that this server lacks too, which have to be made empty. */
  private volumesNotUnpacked({ volumes, unpacked }: Work, { out }: Job): string[] {
    const lacking = volumes.filter((each) => isOwn(each) && !unpacked.directories.includes(each.from));
    for (const { from, name, exists } of lacking) {
      const what = unpacked.links.includes(from)
        ? `only a link in place of the storage ${from}`
        : `no storage ${from}`;
      out.warn(`The backup has ${what}, so ${name} is ${exists ? 'left as it is' : 'empty'}.`);
    }
    return lacking.filter(({ exists }) => !exists).map(({ name }) => name);
  }

  private changesOf(work: Work, job: Job): Change[] {
    const { apps, savedApps } = this.parts;
    const { backup, saved, isCopy, images, unpacked } = work;
    const common = {
      saved,
      isCopy,
      images,
      savedAt: isoTime(backup.about.createdAt),
      databases: new Map(work.databases.map(({ from, name }) => [from.id, databaseId(from.kind, name)])),
      volumes: new Map(work.volumes.map(({ from, name }) => [from, name])),
    };
    const ofStorage = work.volumes
      .filter((each) => isOwn(each) && unpacked.directories.includes(each.from))
      .flatMap(({ from, name }) => unpacked.changesFor(from, name));
    const ofApps = work.apps.flatMap(({ from, to }) => {
      const source = new Repository(backup.copy, from);
      const moves = source.exists() ? [{ from: source.path, to: apps.repository(to).path }] : [];
      return savedApps.changesFor({ ...common, from, to }, { moves }, work.downtime, job);
    });
    return [...ofStorage, ...ofApps];
  }
}
