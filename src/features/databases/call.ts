import { forAdministrators, resolveApp } from '../../commands/authorise.ts';
import type { Call, Command, Uses } from '../../commands/command.ts';
import { principalOf } from '../../commands/principals.ts';
import { BerthError } from '../../lib/errors.ts';
import { listed } from '../../lib/text.ts';
import { type Database, type DatabaseKind, databaseId, parseDatabaseName } from '../../model/databases.ts';
import type { AppName } from '../../model/names.ts';
import type { Job } from '../../model/output.ts';
import { SERVER } from '../../model/principal.ts';
import type { Container } from '../../runtime/runtime.ts';
import type { OneOffs } from '../run/index.ts';
import type { DatabaseCopies } from './copies.ts';
import type { Link } from './database-table.ts';
import { DatabaseTable } from './database-table.ts';
import { type Databases, noSuchDatabase } from './databases.ts';
import type { Dumps } from './dumps.ts';
import type { DatabaseLinks } from './links.ts';
import type { Rotations } from './rotation.ts';
import type { Servers } from './servers.ts';

export type Needs = Uses<'dir' | 'disk'> & {
  databaseLinks: DatabaseLinks;
  databaseServers: Servers;
  databases: Databases;
  dumps: Dumps;
  oneOffs: OneOffs;
  databaseCopies: DatabaseCopies;
  rotations: Rotations;
};

type Verb = Pick<Command, 'about' | 'event' | 'example' | 'flags' | 'takesCommand'> & {
  access?: 'admin';
  /** A limited key has to have every one of them. */
  affectsAllItsApps?: boolean;
  /** It shows none of the data, so a limited key may run it even if all its links are read-only. */
  isForReaders?: boolean;
  /** After the database. */
  args?: readonly string[];
  run(database: Database, call: Call, parts: Needs): ReturnType<Command['run']>;
};

/** A command whose first argument is a database. A limited key has the databases that its apps are linked to. */
export function onDatabase(
  kind: DatabaseKind,
  verb: string,
  { run, args = [], access, affectsAllItsApps, isForReaders, ...rest }: Verb,
): Command<Needs> {
  return {
    event: 'args',
    ...rest,
    name: `${kind}:${verb}`,
    access: access ?? 'app',
    args: ['<service>', ...args],
    fillIn(given, app, caller, parts) {
      if (given.length === 1 && args[0] === '<app>') given.push(app);
      // What can stop a database or lose its data needs the name typed.
      if (given.length > 0 || access || affectsAllItsApps || args[0]?.startsWith('<')) return;
      const name = `${kind}:${verb}`;
      given.push(
        onlyDatabase(kind, resolveApp({ name }, app, principalOf(caller, parts.store), parts), name, parts),
      );
    },
    run(call, parts) {
      const name = parseDatabaseName(call.args[0] ?? '');
      const database = databasesOf(kind, call, parts).find(({ id }) => id === databaseId(kind, name));
      if (!database) throw noSuchDatabase(kind, name);
      if (!isForReaders && readOnlyLinkOf(database, call, parts))
        throw forAdministrators(`${kind}:${verb}, on a database that is linked read-only,`);
      if (affectsAllItsApps && !call.by.may('control', appsOf(database, parts)))
        throw forAdministrators(`${kind}:${verb}, on a database that other apps share,`);
      return run(database, call, parts);
    },
  };
}

function onlyDatabase(kind: DatabaseKind, app: AppName, command: string, { store }: Uses): string {
  const databaseTable = store.table(DatabaseTable);
  const names = databaseTable.reachedBy(app).flatMap((each) => (each.kind === kind ? each.name : []));
  if (names.length === 1) return names[0] as string;
  if (names.length === 0)
    throw new BerthError(`${app} is linked to no ${kind} database.`, {
      advice: 'See those that there are with',
      command: `${kind}:list`,
    });
  throw new BerthError(`${app} is linked to ${listed(names, 'and')}.`, {
    advice: 'Name one, as in',
    command: `${command} ${names[0]}`,
  });
}

/** The databases of this kind that the caller may use. */
export function databasesOf(
  kind: DatabaseKind | undefined,
  { by }: Pick<Job, 'by'>,
  parts: Uses,
): Database[] {
  const all = parts.store.table(DatabaseTable).all();
  return all.filter((each) => (kind ?? each.kind) === each.kind && by.may('use', appsOf(each, parts)));
}

/** The apps that are linked to it. */
export function appsOf({ id }: Database, { store }: Uses): AppName[] {
  const databaseTable = store.table(DatabaseTable);
  return databaseTable.linksOf(id).map(({ app }) => app);
}

/** Defined if the caller is a limited key, and all of its apps' links to the database are read-only. */
export function readOnlyLinkOf({ id }: Database, { by }: Pick<Job, 'by'>, { store }: Uses): Link | undefined {
  if (by.may('control', SERVER)) return undefined;
  const databaseTable = store.table(DatabaseTable);
  const links = databaseTable.linksOf(id).filter(({ app }) => by.may('use', app));
  return links.every(({ reader }) => reader) ? links[0] : undefined;
}

/** For people. It names no app that the caller does not have. */
export function linkedApps({ id }: Database, { by }: Pick<Job, 'by'>, { store }: Uses): string[] {
  const databaseTable = store.table(DatabaseTable);
  const links = databaseTable.linksOf(id).filter(({ app }) => by.may('use', app));
  return links.map(({ app, forPreviews }) => (forPreviews ? `${app}--*` : app));
}

export async function statusOf(
  database: Database,
  { databaseServers }: Pick<Needs, 'databaseServers'>,
): Promise<'running' | 'stopped' | 'down'> {
  if (database.stopped) return 'stopped';
  return (await databaseServers.problemOf(database)) ? 'down' : 'running';
}

export async function runningContainer(
  database: Database,
  { databaseServers }: Pick<Needs, 'databaseServers'>,
): Promise<Container> {
  const container = await databaseServers.find(database);
  if (databaseServers.isClosed(database))
    throw new BerthError(`The data of ${database.name} is being replaced, so it takes no connections.`, {
      advice: 'Try again when that is done.',
    });
  if (container?.running && !database.stopped) return container;
  throw new BerthError(`${database.name} is not running.`, {
    advice: 'Start it with',
    command: `${database.kind}:start ${database.name}`,
  });
}
