import type { Uses } from '../../commands/command.ts';
import { PS } from '../../containers/settings.ts';
import { BerthError, messageOf } from '../../lib/errors.ts';
import { listed } from '../../lib/text.ts';
import type { Config } from '../../model/config.ts';
import { type Database, databaseIn, type Login, withTodaysLinks } from '../../model/databases.ts';
import type { AppName } from '../../model/names.ts';
import type { Job } from '../../model/output.ts';
import { successor } from '../../model/release.ts';
import { withImages } from '../../model/services.ts';
import type { Change } from '../../store/moves.ts';
import type { Store } from '../../store/store.ts';
import type { Link } from '../databases/index.ts';
import { DatabaseTable, isBerthsUser, newReader, relinked, urlsIn } from '../databases/index.ts';
import type { Domains, LiveRoutes } from '../domains/index.ts';
import { DomainTable, PathRouteTable, PortTable, requireFreePort } from '../domains/index.ts';
import { MountTable } from '../storage/index.ts';
import { CertificateTable } from '../tls/index.ts';
import type { Downtime } from './downtimes.ts';

type Needs = Uses & { domains: Domains; routes: LiveRoutes };

/** An app of a backup or of the trash, and what it is to become here. */
export interface SavedApp {
  saved: Store;
  from: AppName;
  to: AppName;
  /** A copy gets none of the domains, and its workers and cron are off. */
  isCopy: boolean;
  /** It has another name than the one that its default hostnames were made from. */
  isRenamed?: boolean;
  savedAt: string;
  /** By the id of each saved database, the id of the one here. A link to any other is dropped. */
  databases: ReadonlyMap<string, string>;
  /** By the name of each saved volume, its name here. */
  volumes: ReadonlyMap<string, string>;
  /** Each saved image's id, with its id here. */
  images: ReadonlyMap<string, string>;
}

/** Puts a saved app's settings, config and release into the store. */
export class SavedApps {
  constructor(private readonly parts: Needs) {}

  /** The changes that leave it in place and stopped, and put the app that it replaces into the trash. The caller moves the repository in. */
  changesFor(app: SavedApp, repository: Change, downtime: Downtime, job: Job): Change[] {
    const { apps } = this.parts;
    const replaced = apps.exists(app.to)
      ? apps.intoTrash(app.to, 'replaced', downtime.hasStopped(app.to), job)
      : {};
    return [replaced, repository, { store: () => this.store(app, job) }];
  }

  private store(app: SavedApp, job: Job): void {
    const { store, apps } = this.parts;
    const { saved, from, to, isCopy, images } = app;
    const isNew = !apps.exists(to);
    const today = [store.config.of(to), store.config.forChildrenOf(to)];
    if (isNew && isCopy) apps.create(to);
    else if (isNew) store.apps.add(to);
    if (isCopy) {
      store.lifecycles.clone(from, to, saved.lifecycles);
      store.settings.set(to, PS.workersAndCron, 'off');
    } else {
      this.storeSettings(saved, to, isNew, job);
      // A backup may be of a server with another domain.
      const hasMoved = saved.server.domain() !== store.server.domain();
      this.storeDomains(saved, to, isNew && (hasMoved || app.isRenamed === true), job);
    }
    this.storeMounts(app, job);
    this.storeLinks(app);
    const relink = (config: Config, forPreviews = false): Config =>
      this.relink(config, app, forPreviews, today);
    store.config.replace(to, relink(store.config.of(to)));
    store.config.replaceForChildren(to, relink(store.config.forChildrenOf(to), true));
    const release = saved.releases.current(from);
    for (const [id, loaded] of images) store.releases.renameImage(id, loaded);
    store.dynos.replace(to, []);
    if (!release) return;
    const changes = {
      app: to,
      config: relink(release.config),
      globals: withTodaysLinks(release.globals, store.config.globalsFor(to)),
      services: withImages(release.services, images),
      cause: { kind: 'restore' } as const,
      reason: `restore of ${isCopy ? `${from} ` : ''}v${release.number} from ${app.savedAt}`,
    };
    store.apps.setCurrent(to, store.releases.add(successor(release, changes, job), release.port).number);
    store.apps.setStopped(to);
  }

  private storeSettings(saved: Store, app: AppName, wasGone: boolean, job: Job): void {
    const { store } = this.parts;
    const { kept, returned, hadCredentials } = store.lifecycles.restore(app, saved.lifecycles, { wasGone });
    for (const title of kept) job.out.warn(`${app} keeps today's ${title}, and not what was saved.`);
    if (returned.length > 0) job.out.step(`${app} has its ${listed(returned, 'and')} again`);
    if (wasGone && hadCredentials)
      job.out.warn(
        `${app} had tokens, a hook or limited keys. They may have been revoked since, so give them out again.`,
      );
    const ports = store.table(PortTable);
    ports.replace(
      app,
      ports
        .of(app)
        .filter((mapping) => unlessTaken(app, job, () => requireFreePort(app, mapping, this.parts))),
    );
  }

  /** Those that the app has been given since then stay. */
  private storeDomains(saved: Store, app: AppName, needsDefaults: boolean, job: Job): void {
    const { store, domains } = this.parts;
    const hostnames = saved.table(DomainTable).of(app);
    const defaults = needsDefaults ? domains.defaultsOf(app) : [];
    for (const hostname of [...defaults, ...hostnames])
      unlessTaken(app, job, () => {
        domains.set(app, [...store.table(DomainTable).of(app), hostname]);
        const issued = saved.table(CertificateTable).issued(hostname);
        if (issued && !store.table(CertificateTable).issued(hostname))
          store.table(CertificateTable).setIssued(hostname, issued);
      });
    domains.setRedirects(
      app,
      domains.redirectsOf(app).filter(({ source }) => store.table(DomainTable).owner(source) === app),
    );
    for (const path of saved.table(PathRouteTable).of(app))
      unlessTaken(app, job, () => domains.addPaths(app, [path]));
  }

  private storeMounts({ saved, from, to, isCopy, volumes }: SavedApp, { out }: Job): void {
    const mounts = this.parts.store.table(MountTable);
    for (const { target } of mounts.of(to)) mounts.remove(to, target);
    for (const mount of saved.table(MountTable).of(from)) {
      const name = volumes.get(mount.source);
      if (isCopy && !name && !mount.readOnly) {
        out.warn(`${to} does not mount ${mount.source}, as it would write to the files of ${from}.`);
        continue;
      }
      mounts.set(to, { ...mount, source: name ?? mount.source });
      if (name && (isCopy || saved.table(MountTable).ownerOf(mount.source) === from)) mounts.claim(name, to);
    }
  }

  /** A link that is read-only today stays so. One that was read-only then gets a new login, as its own may have been revoked. */
  private storeLinks({ saved, from, to, isCopy, databases }: SavedApp): void {
    const { store } = this.parts;
    const wanted = [...databases].flatMap(([savedId, id]) =>
      saved
        .table(DatabaseTable)
        .linksOf(savedId)
        .filter(({ app, forPreviews }) => app === from && !(isCopy && forPreviews))
        .map(({ forPreviews, reader }): [string, Link] => {
          const link = { app: to, forPreviews };
          return [
            id,
            {
              ...link,
              reader: store.table(DatabaseTable).findLink(id, link)?.reader ?? (reader && newReader()),
            },
          ];
        }),
    );
    for (const { id } of store.table(DatabaseTable).all())
      for (const link of store.table(DatabaseTable).linksOf(id))
        if (link.app === to) store.table(DatabaseTable).setLink(id, link, false);
    for (const [id, link] of wanted) store.table(DatabaseTable).setLink(id, link, true);
  }

  /** Makes a saved config lead to the databases here, with the passwords that work today. */
  private relink(config: Config, app: SavedApp, forPreviews: boolean, today: readonly Config[]): Config {
    const { store } = this.parts;
    let changed = config;
    for (const from of app.saved.table(DatabaseTable).all()) {
      const to = store.table(DatabaseTable).find(app.databases.get(from.id) ?? '');
      const link = to && store.table(DatabaseTable).findLink(to.id, { app: app.to, forPreviews });
      if (to && link)
        changed = relinked(changed, from, to, (url) => link.reader ?? loginFor(url, from, to, today));
      else if (app.saved.table(DatabaseTable).findLink(from.id, { app: app.from, forPreviews }))
        changed = new Map([...changed].filter(([, value]) => databaseIn(value) !== from.id));
    }
    return changed;
  }
}

/** Undefined if the saved URL's own login is the best that is known. */
function loginFor(
  { user }: Login,
  from: Database,
  to: Database,
  today: readonly Config[],
): Login | undefined {
  const isSameUser = (url: Login): boolean =>
    isBerthsUser(from, user) ? isBerthsUser(to, url.user) : url.user === user;
  // Someone may have changed a password on the server, and in the app's URL to match.
  const todays = today.flatMap((config) => urlsIn(config, to)).find(([, url]) => isSameUser(url))?.[1];
  return todays ?? (isBerthsUser(from, user) && to.password !== from.password ? to : undefined);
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
