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
  /** Left out, every app of the backup. */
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

interface Server {
  store: Store;
  volumes: readonly string[];
}

/** What a restore of some apps would make and replace. It refuses what the order does not allow. */
export function planApps(
  { store: saved, volumes: savedVolumes }: Server,
  { store: live, volumes: liveVolumes }: Server,
  { app, as, force }: AppOrder,
): AppPlan {
  const all = ownersAmong(saved.apps.names(), saved);
  if (app && !all.includes(app))
    throw new BerthError(
      `The backup has no app ${app}${saved.apps.parentOf(app) ? ', only a preview of that name' : ''}.`,
      {
        advice: all.length > 0 ? `It has ${listed(all, 'and')}.` : 'It has no apps at all.',
      },
    );
  const sources = app ? [app] : all;
  const apps = sources.map((from) => ({ from, to: as ?? from }));
  const others = (users: AppName[]): AppName[] => users.filter((user) => !apps.some(({ to }) => to === user));
  const nameOf = (name: string, longest: number): string =>
    app && as ? nameOfCopy(name, app, as, longest) : name;
  const isLinked = ({ id }: Database): boolean =>
    !app ||
    saved
      .table(DatabaseTable)
      .linksOf(id)
      .some((link) => sources.includes(link.app) && !(as && link.forPreviews));
  const databaseTable = saved.table(DatabaseTable);
  const databases = databaseTable
    .all()
    .filter(isLinked)
    .map((from) => {
      const name = nameOf(from.name, 40);
      const id = databaseId(from.kind, name);
      const databaseTable = live.table(DatabaseTable);
      return {
        from,
        name,
        exists: !!live.table(DatabaseTable).find(id),
        sharedWith: others(databaseTable.linksOf(id).map((link) => link.app)),
      };
    });
  const mounted = new Set(
    sources.flatMap((each) =>
      saved
        .table(MountTable)
        .of(each)
        .map(({ source }) => source),
    ),
  );
  const volumes = [...new Set([...mounted, ...(app ? [] : savedVolumes)])]
    .filter(isVolumeName)
    .map((from) => {
      const name = nameOf(from, 100);
      const exists = liveVolumes.includes(name);
      // Its owner need not have it mounted now, since a limited key can mount it again.
      const exposure = exposureOf(name, (as ?? app ?? '') as AppName, live);
      const sharers = new Set([live.table(MountTable).usersOf(name), exposure?.app ?? []].flat());
      return { from, name, exists, sharedWith: exists ? others([...sharers]) : [] };
    });

  const names = [
    databases.map(({ from, name }) => databaseId(from.kind, name)),
    volumes.map(({ name }) => name),
  ];
  const isTaken = [...databases, ...volumes].some((each) => !isOwn(each));
  if (as && (isTaken || names.some((some) => new Set(some).size < some.length)))
    throw new BerthError(
      `The databases and storage of a copy are named after it, and with ${as} a name would be taken.`,
      {
        advice: 'Give --as another name.',
      },
    );
  // An app that has merely taken the same name must not have its data handed to this one.
  const [foreign] = [
    ...databases.filter(({ from }) => !isSameDatabase(from, live.table(DatabaseTable).find(from.id))),
    ...volumes.filter(
      ({ from, sharedWith }) =>
        !saved
          .table(MountTable)
          .usersOf(from)
          .some((user) => sharedWith.includes(user)),
    ),
  ].filter((each) => !isOwn(each));
  if (foreign)
    throw new BerthError(
      `On this server ${foreign.name} belongs to ${listed(foreign.sharedWith, 'and')}. Nothing was changed.`,
      {
        advice: 'Restore the app under another name, with --app and --as.',
      },
    );
  const parent = apps
    .map(({ to }) => live.apps.parentOf(to) ?? (live.apps.childrenOf(to).length > 0 ? to : undefined))
    .find(Boolean);
  if (parent)
    throw new BerthError(`${parent} has previews, which follow branches that the backup may not have.`, {
      advice: 'First run',
      command: `previews:destroy ${parent} --all`,
    });
  const replaced = (targets: Target[], noun: string): string[] =>
    targets.filter((each) => each.exists && isOwn(each)).map(({ name }) => `the ${noun} ${name}`);
  const lost = [
    ...apps.filter(({ to }) => live.apps.find(to)).map(({ to }) => `the app ${to}`),
    ...replaced(databases, 'database'),
    ...replaced(volumes, 'storage'),
  ];
  if (lost.length > 0 && !force)
    throw new BerthError(`This server has ${listed(lost, 'and')} already. Nothing was changed.`, {
      advice: `Add --force to replace ${lost.length > 1 ? 'them' : 'it'} with the backup's, or give --as a new name for a copy beside ${lost.length > 1 ? 'them' : 'it'}.`,
    });
  return { isCopy: as !== undefined, apps, databases, volumes };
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
  const rest =
    name === app
      ? ''
      : /^[-_]/.test(name.slice(app.length)) && name.startsWith(app)
        ? name.slice(app.length)
        : `-${name}`;
  const made = `${copy.replaceAll('.', '-')}${rest}`.slice(0, longest).replace(/[-_]+$/, '');
  // A copy must never be given the original's.
  return made.toLowerCase() === name.toLowerCase()
    ? `copy-${made}`.slice(0, longest).replace(/[-_]+$/, '')
    : made;
}
