import { BerthError } from '../../lib/errors.ts';
import { listed } from '../../lib/text.ts';
import { type Database, databaseId } from '../../model/databases.ts';
import { isVolumeName } from '../../model/mounts.ts';
import type { AppName } from '../../model/names.ts';
import type { Store } from '../../store/store.ts';
import { DatabaseTable } from '../databases/index.ts';
import { exposureOf, MountTable } from '../storage/index.ts';
import { ownersAmong } from './backup.ts';

export interface AppOrder {
  /** Undefined stands for every app of the backup. */
  app: AppName | undefined;
  /** The name of a copy. */
  as: AppName | undefined;
  force: boolean;
}

interface Target {
  /** Its name on this server. */
  name: string;
  exists: boolean;
  /** Apps that are not being restored use it, so it is left as it is. */
  sharedWith: AppName[];
}

export interface AppPlan {
  isCopy: boolean;
  apps: { from: AppName; to: AppName }[];
  databases: (Target & { from: Database })[];
  volumes: (Target & { from: string })[];
}

/** The backup, or this server. */
interface Side {
  store: Store;
  volumes: readonly string[];
}

const LONGEST_NAME = { database: 40, volume: 100 };

/** What a restore of some apps would make and replace. It refuses what the order does not allow. */
export function planApps(saved: Side, live: Side, order: AppOrder): AppPlan {
  const apps = appsOf(saved.store, order).map((from) => ({ from, to: order.as ?? from }));
  const plan = {
    isCopy: order.as !== undefined,
    apps,
    databases: planDatabases(saved.store, live.store, apps, order),
    volumes: planVolumes(saved, live, apps, order),
  };
  if (order.as) requireFreeNames(plan, order.as);
  requireNoStrangers(plan, saved.store, live.store);
  requireNoPreviews(plan, live.store);
  if (!order.force) requireNothingReplaced(plan, live.store);
  return plan;
}

function appsOf(saved: Store, { app }: AppOrder): AppName[] {
  const all = ownersAmong(saved.apps.names(), saved);
  if (!app) return all;
  if (all.includes(app)) return [app];
  const orPreview = saved.apps.parentOf(app) ? ', only a preview of that name' : '';
  throw new BerthError(`The backup has no app ${app}${orPreview}.`, {
    advice: all.length > 0 ? `It has ${listed(all, 'and')}.` : 'It has no apps at all.',
  });
}

function planDatabases(
  saved: Store,
  live: Store,
  apps: AppPlan['apps'],
  order: AppOrder,
): AppPlan['databases'] {
  const savedTable = saved.table(DatabaseTable);
  const liveTable = live.table(DatabaseTable);
  // A copy has no previews, so it needs no database that only they use.
  const isNeeded = ({ id }: Database): boolean =>
    !order.app ||
    savedTable.linksOf(id).some((link) => link.app === order.app && !(order.as && link.forPreviews));
  const needed = savedTable.all().filter(isNeeded);
  return needed.map((from) => {
    const name = nameHere(from.name, order, LONGEST_NAME.database);
    const id = databaseId(from.kind, name);
    const users = liveTable.linksOf(id).map((link) => link.app);
    return { from, name, exists: liveTable.find(id) !== undefined, sharedWith: notRestored(users, apps) };
  });
}

function planVolumes(saved: Side, live: Side, apps: AppPlan['apps'], order: AppOrder): AppPlan['volumes'] {
  const mounts = apps.flatMap(({ from }) => saved.store.table(MountTable).of(from));
  const sources = new Set([...mounts.map(({ source }) => source), ...(order.app ? [] : saved.volumes)]);
  return [...sources].filter(isVolumeName).map((from) => {
    const name = nameHere(from, order, LONGEST_NAME.volume);
    const exists = live.volumes.includes(name);
    const users = new Set(live.store.table(MountTable).usersOf(name));
    // An app that only owns the volume counts too, if it has a limited key that could mount the volume again.
    const exposure = exposureOf(name, order.as ?? order.app, live.store);
    if (exposure) users.add(exposure.app);
    return { from, name, exists, sharedWith: exists ? notRestored([...users], apps) : [] };
  });
}

function nameHere(name: string, { app, as }: AppOrder, longest: number): string {
  return app && as ? nameOfCopy(name, app, as, longest) : name;
}

function notRestored(users: readonly AppName[], apps: AppPlan['apps']): AppName[] {
  return users.filter((user) => !apps.some(({ to }) => to === user));
}

function requireFreeNames({ databases, volumes }: AppPlan, copy: AppName): void {
  const databaseIds = new Set(databases.map(({ from, name }) => databaseId(from.kind, name)));
  const volumeNames = new Set(volumes.map(({ name }) => name));
  const areDistinct = databaseIds.size === databases.length && volumeNames.size === volumes.length;
  if (areDistinct && [...databases, ...volumes].every(isOwn)) return;
  throw new BerthError(
    `The databases and storage of a copy are named after it, and with ${copy} a name would be taken.`,
    { advice: 'Give --as another name.' },
  );
}

/** Refuses a database or a volume whose name another app has taken since, as the restored app would get that app's data. */
function requireNoStrangers({ databases, volumes }: AppPlan, saved: Store, live: Store): void {
  const wasShared = ({ from, sharedWith }: AppPlan['volumes'][number]): boolean => {
    const users = saved.table(MountTable).usersOf(from);
    return users.some((user) => sharedWith.includes(user));
  };
  const stranger = [
    ...databases.filter(({ from }) => !isSameDatabase(from, live.table(DatabaseTable).find(from.id))),
    ...volumes.filter((each) => !wasShared(each)),
  ].find((each) => !isOwn(each));
  if (!stranger) return;
  throw new BerthError(
    `On this server ${stranger.name} belongs to ${listed(stranger.sharedWith, 'and')}. Nothing was changed.`,
    { advice: 'Restore the app under another name, with --app and --as.' },
  );
}

function requireNoPreviews({ apps }: AppPlan, live: Store): void {
  for (const { to } of apps) {
    const parent = live.apps.parentOf(to) ?? to;
    if (live.apps.childrenOf(parent).length === 0) continue;
    throw new BerthError(`${parent} has previews, which follow branches that the backup may not have.`, {
      advice: 'First run',
      command: `previews:destroy ${parent} --all`,
    });
  }
}

function requireNothingReplaced({ apps, databases, volumes }: AppPlan, live: Store): void {
  const replaced = (targets: Target[], noun: string): string[] =>
    targets.filter((each) => each.exists && isOwn(each)).map(({ name }) => `the ${noun} ${name}`);
  const lost = [
    ...apps.filter(({ to }) => live.apps.find(to)).map(({ to }) => `the app ${to}`),
    ...replaced(databases, 'database'),
    ...replaced(volumes, 'storage'),
  ];
  if (lost.length === 0) return;
  const them = lost.length > 1 ? 'them' : 'it';
  throw new BerthError(`This server has ${listed(lost, 'and')} already. Nothing was changed.`, {
    advice: `Add --force to replace ${them} with the backup's, or give --as a new name for a copy beside ${them}.`,
  });
}

/** A rotation changes the password, and an earlier Berth's restore changed the time of creation. */
function isSameDatabase(saved: Database, live: Database | undefined): boolean {
  return live?.password === saved.password || live?.createdAt === saved.createdAt;
}

export function isOwn({ sharedWith }: Target): boolean {
  return sharedWith.length === 0;
}

/** For the copy `trial` of `shop`, `shop-db` becomes `trial-db`, and `uploads` becomes `trial-uploads`. */
export function nameOfCopy(name: string, app: string, copy: string, longest: number): string {
  const afterApp = name.slice(app.length);
  const startsWithApp = name.startsWith(app) && /^(?:[-_]|$)/.test(afterApp);
  const rest = startsWithApp ? afterApp : `-${name}`;
  const made = `${copy.replaceAll('.', '-')}${rest}`.slice(0, longest).replace(/[-_]+$/, '');
  // A copy must never be given the original's.
  return made.toLowerCase() === name.toLowerCase()
    ? `copy-${made}`.slice(0, longest).replace(/[-_]+$/, '')
    : made;
}
