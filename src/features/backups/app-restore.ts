import { existsSync } from 'node:fs';
import { join } from 'node:path';
import type { Uses } from '../../commands/command.ts';
import { isoTime } from '../../commands/formats.ts';
import { Repository } from '../../git/repository.ts';
import { flush } from '../../host/durable.ts';
import { unlessAborted } from '../../lib/cancellation.ts';
import { BerthError, messageOf } from '../../lib/errors.ts';
import { listed } from '../../lib/text.ts';
import { type Config, changedKeys } from '../../model/config.ts';
import { type Database, databaseId } from '../../model/databases.ts';
import type { AppName } from '../../model/names.ts';
import type { Job } from '../../model/output.ts';
import { successor } from '../../model/release.ts';
import type { Store } from '../../store/store.ts';
import { type Databases, relinked, type Swaps } from '../databases/index.ts';
import { requireFreePort } from '../domains/index.ts';
import { type AppOrder, type AppPlan, isOwn, planApps } from './app-plan.ts';
import type { OpenBackup } from './backup.ts';
import type { Unpacked, Unpacking } from './unpacking.ts';

type Needs = Uses<'dir' | 'domains' | 'locks' | 'routes' | 'storage' | 'supervisor'> & {
  databases: Databases;
  swaps: Swaps;
  unpacking: Unpacking;
};

/** One restore, with all that has been fetched for it. */
interface Work extends AppPlan {
  backup: OpenBackup;
  saved: Store;
  /** Each image's id in the backup, with its id here. */
  renamed: ReadonlyMap<string, string>;
}

/** Brings apps back onto a server that is in use. What can fail is done before anything that exists is touched. */
export class AppRestore {
  constructor(private readonly parts: Needs) {}

  /** It leaves them stopped. Resolves to their names, each with whether it ran when the backup was made. */
  run(backup: OpenBackup, saved: Store, order: AppOrder, job: Job): Promise<Map<AppName, boolean>> {
    const { store, apps, storage, locks, routes, unpacking } = this.parts;
    const planNow = (): AppPlan =>
      planApps(
        { store: saved, volumes: (backup.about.storageBytes ?? []).map(([name]) => name) },
        { store, volumes: storage.volumes().map(({ name }) => name) },
        order,
      );
    return locks.holdAll(
      planNow().apps.map(({ to }) => to),
      job,
      async () => {
        const plan = planNow();
        for (const { to } of plan.apps) if (!apps.exists(to)) apps.requireFree(to);
        for (const { name, sharedWith } of [...plan.databases, ...plan.volumes].filter(
          (each) => !isOwn(each),
        ))
          job.out.warn(
            `${name} is left as it is now, since ${listed(sharedWith, 'and')} uses it too. A copy made with --as has its old data.`,
          );
        const databases = plan.databases.filter(isOwn);
        await backup.fetchRepositories(order.app);
        await backup.fetchDumps(databases.map(({ from }) => from.id));
        const undumped = databases.find(({ from }) => !existsSync(join(backup.copy.dumps, from.id)));
        if (undumped)
          throw new BerthError(`The backup has no data of ${undumped.from.name}. Nothing was changed.`, {
            advice: 'Use an earlier backup.',
          });
        const images = [
          ...plan.apps.flatMap(({ from }) => saved.releases.current(from)?.imageId ?? []),
          ...databases.filter(({ exists }) => !exists).map(({ from }) => from.image),
        ];
        const work = { ...plan, backup, saved, renamed: await unpacking.images(backup, images, job) };
        await unpacking.storage(
          backup,
          plan.volumes.filter(isOwn).map(({ from }) => from),
          job,
          async (unpacked) => {
            await this.createDatabases(work, job);
            await this.replace(work, unpacked, job).catch((error) => {
              throw error instanceof BerthError
                ? error.withNote('The restore is half done. Run it again with --force.')
                : error;
            });
          },
        );
        const globalsOf = ({ config }: Store): Config => config.globalsFor(plan.apps[0]?.from as AppName);
        const unset = plan.apps.length > 0 ? changedKeys(globalsOf(saved), globalsOf(store)) : [];
        if (unset.length > 0)
          job.out.warn(
            `The backup's global config differs in ${listed(unset, 'and')}. From their next restart, the apps get this server's.`,
          );
        await routes.openPorts().catch((error: BerthError) => job.out.warn(error.message));
        return new Map(plan.apps.map(({ from, to }) => [to, !saved.apps.find(from)?.stopped]));
      },
    );
  }

  /** All or none. */
  private async createDatabases({ databases, backup }: Work, job: Job): Promise<void> {
    const made: Database[] = [];
    try {
      for (const { from, name } of databases.filter(({ exists }) => !exists))
        made.push(await this.parts.databases.createFrom(from, name, join(backup.copy.dumps, from.id), job));
    } catch (error) {
      const uncancelled = { ...job, signal: new AbortController().signal };
      for (const database of made) await this.parts.databases.destroy(database, uncancelled).catch(() => {});
      throw error;
    }
  }

  private async replace(work: Work, unpacked: Unpacked, job: Job): Promise<void> {
    const { dir, store, apps, storage, supervisor, swaps } = this.parts;
    const { backup } = work;
    for (const { to } of work.apps.filter((each) => store.releases.current(each.to))) {
      job.out.step(`Stopping ${to}`);
      store.apps.setStopped(to);
      await unlessAborted(supervisor.settle(to), job.signal);
    }
    for (const target of work.databases.filter((each) => each.exists && isOwn(each)))
      await swaps.import(
        this.liveDatabase(target),
        join(backup.copy.dumps, target.from.id),
        { force: true },
        job,
      );
    for (const { from, name, exists } of work.volumes.filter(isOwn)) {
      if (!unpacked.volumes.includes(from)) {
        job.out.warn(
          `The backup has no storage ${from}, so ${name} is ${exists ? 'left as it is' : 'empty'}.`,
        );
        await storage.ensure(name);
        continue;
      }
      await unpacked.moveIn(from, name);
    }
    await flush(dir.storage);
    for (const { from, to } of work.apps) {
      await new Repository(backup.copy, from).copyTo(apps.repository(to));
      store.atomically(() => this.storeApp(work, from, to, job));
    }
  }

  private storeApp(work: Work, from: AppName, to: AppName, job: Job): void {
    const { store, apps } = this.parts;
    const { saved, isCopy, renamed, backup } = work;
    const isNew = !apps.exists(to);
    if (isNew && isCopy) apps.create(to);
    else if (isNew) store.apps.add(to);
    if (isCopy) {
      store.apps.copySettings(from, to, saved.apps);
      store.properties.set(to, 'ps:workers-and-cron', 'off');
    } else {
      this.storeSettings(saved, to, job);
      this.storeDomains(saved, to, isNew, job);
    }
    const hadAccess =
      saved.hooks.of(from) ||
      saved.grants.keysOf(from)[0] ||
      saved.tokens.all().some(({ app }) => app === from);
    if (isNew && !isCopy && hadAccess)
      job.out.warn(
        `${to} had tokens, a hook or limited keys. They may have been revoked since, so give them out again.`,
      );
    this.storeMounts(work, from, to, job);
    const relink = this.storeLinks(work, from, to);
    const release = saved.releases.current(from);
    for (const [id, loaded] of renamed) store.releases.renameImage(id, loaded);
    store.dynos.replace(to, []);
    if (!release) return;
    const changes = {
      app: to,
      config: relink(release.config),
      imageId: renamed.get(release.imageId) ?? release.imageId,
    };
    const reason = `restore of ${isCopy ? `${from} ` : ''}v${release.number} from ${isoTime(backup.about.createdAt)}`;
    store.apps.setCurrent(
      to,
      store.releases.add(successor(release, changes, reason, job), release.port).number,
    );
    store.apps.setStopped(to);
  }

  private storeSettings(saved: Store, app: AppName, job: Job): void {
    const { apps, ports, properties } = this.parts.store;
    // An older state could open the app, or let in someone who has been removed.
    const passwords = (['http-auth:own', 'http-auth:previews'] as const).map(
      (name) => [name, properties.get(app, name)] as const,
    );
    apps.restoreSettings(app, saved.apps);
    for (const [name, value] of passwords) {
      if (value === undefined || value === properties.get(app, name)) continue;
      properties.set(app, name, value);
      job.out.warn(`${app} keeps today's HTTP passwords, and not those of the backup.`);
    }
    ports.replace(
      app,
      ports
        .of(app)
        .filter((mapping) => unlessTaken(app, job, () => requireFreePort(app, mapping, this.parts))),
    );
  }

  /** Those that the app has been given since the backup stay. */
  private storeDomains(saved: Store, app: AppName, isNew: boolean, job: Job): void {
    const { store, domains } = this.parts;
    const hostnames = saved.domains.of(app);
    // The backup may be of a server with another domain.
    const defaults =
      isNew && saved.settings.get('domain') !== store.settings.get('domain') ? domains.defaultsOf(app) : [];
    for (const hostname of [...defaults, ...hostnames])
      unlessTaken(app, job, () => {
        domains.set(app, [...store.domains.of(app), hostname]);
        const issued = saved.certificates.issued(hostname);
        if (issued && !store.certificates.issued(hostname)) store.certificates.setIssued(hostname, issued);
      });
    domains.setRedirects(
      app,
      domains.redirectsOf(app).filter(({ source }) => store.domains.owner(source) === app),
    );
    for (const path of saved.pathRoutes.of(app)) unlessTaken(app, job, () => domains.addPaths(app, [path]));
  }

  private storeMounts({ saved, isCopy, volumes }: Work, from: AppName, to: AppName, { out }: Job): void {
    const { mounts } = this.parts.store;
    for (const { target } of mounts.of(to)) mounts.remove(to, target);
    for (const mount of saved.mounts.of(from)) {
      const name = volumes.find((volume) => volume.from === mount.source)?.name;
      if (isCopy && !name && !mount.readOnly) {
        out.warn(`${to} does not mount ${mount.source}, as it would write to the files of ${from}.`);
        continue;
      }
      mounts.set(to, { ...mount, source: name ?? mount.source });
      if (name && (isCopy || saved.mounts.ownerOf(mount.source) === from)) mounts.claim(name, to);
    }
  }

  /** Returns what makes a config of the backup lead to the databases here. */
  private storeLinks(
    { saved, isCopy, databases }: Work,
    from: AppName,
    to: AppName,
  ): (config: Config) => Config {
    const { store } = this.parts;
    const relink = (config: Config): Config =>
      databases.reduce(
        (changed, target) => relinked(changed, target.from, this.liveDatabase(target)),
        config,
      );
    for (const { id } of store.databases.all())
      for (const link of store.databases.linksOf(id))
        if (link.app === to) store.databases.setLink(id, link, false);
    for (const target of databases)
      for (const { app, forPreviews } of saved.databases.linksOf(target.from.id))
        if (app === from && !(isCopy && forPreviews))
          store.databases.setLink(this.liveDatabase(target).id, { app: to, forPreviews }, true);
    store.config.replace(to, relink(store.config.of(to)));
    store.config.replaceForPreviews(to, relink(store.config.forPreviewsOf(to)));
    return relink;
  }

  private liveDatabase({ from, name }: AppPlan['databases'][number]): Database {
    const found = this.parts.store.databases.find(databaseId(from.kind, name));
    if (found) return found;
    throw new BerthError(`${name} was destroyed in the meantime.`);
  }
}

/** Returns whether `claim` got what it asked for. */
function unlessTaken(app: AppName, { out }: Job, claim: () => void): boolean {
  try {
    claim();
    return true;
  } catch (error) {
    if (!(error instanceof BerthError)) throw error;
    out.warn(`${messageOf(error)} So ${app} comes back without it.`);
    return false;
  }
}
