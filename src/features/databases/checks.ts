import type { Uses } from '../../commands/command.ts';
import { checkEach, type Depth, orOk, type Verdict } from '../../commands/verdict.ts';
import type { Database } from '../../model/databases.ts';
import type { AppName } from '../../model/names.ts';
import type { Client } from './client.ts';
import { DatabaseTable } from './database-table.ts';
import { contentsOf } from './dump-files.ts';
import { type Dumps, leftOutOf } from './dumps.ts';
import { KINDS } from './kinds.ts';
import { refusalsOf, urlsOfApps } from './logins.ts';
import { OUT_OF_MEMORY, type Servers } from './servers.ts';
import { type DatabaseUrl, isBerthsUser, parseUrl, urlOf } from './urls.ts';

type Needs = Uses & { databaseServers: Servers; dumps: Dumps };

export async function checkDatabases(parts: Needs, signal: AbortSignal, depth: Depth): Promise<Verdict[]> {
  const all = parts.store.table(DatabaseTable).all();
  const check = async (database: Database): Promise<Verdict[]> => [
    ...(database.stopped ? [] : await checkServer(database, parts, signal)),
    ...checkOptions(database, parts),
    ...(await checkDumps(database, parts, depth)),
  ];
  const problems = await checkEach(all, check, signal);
  return all.length > 0 ? orOk(problems, 'No database is down, and no dump has failed') : [];
}

async function checkServer(database: Database, parts: Needs, signal: AbortSignal): Promise<Verdict[]> {
  const { id, kind, name } = database;
  const { databaseServers: servers } = parts;
  const apps = linkedTo(database, parts);
  const facts = { kind: 'database', subject: id, apps, mayPass: true };
  if (servers.isClosed(database))
    return [
      {
        status: 'warn',
        message: `Apps cannot reach ${name} while its data is being replaced.`,
        problem: facts,
      },
    ];
  const problem = await servers.problemOf(database, signal);
  if (problem)
    return [
      { status: 'fail', message: `${name} ${problem}`, ...adviceFor(database, problem), problem: facts },
    ];
  const client = await servers.running(database, signal);
  if (!client) return [];
  const [fullness] = await client.lines(client.definition.fullness).catch(() => []);
  const full: Verdict = {
    status: 'fail',
    message: `${name} is full, and refuses writes: ${fullness}.`,
    advice: `Let it drop old keys with ${kind}:set ${name} maxmemory-policy allkeys-lru, or give it more with`,
    command: `${kind}:set ${name} ${database.settings.maxmemory ? 'maxmemory' : 'memory'} <size>`,
    problem: { kind: 'database-full', subject: `${id} memory`, apps },
  };
  return [...(fullness ? [full] : []), ...(await checkLogins(client, parts))];
}

function adviceFor({ kind, name }: Database, problem: string): Pick<Verdict, 'advice' | 'command'> {
  if (problem === OUT_OF_MEMORY)
    return { advice: 'Give it more with', command: `${kind}:set ${name} memory <size>` };
  return /NOAUTH|WRONGPASS|Access denied|uthentication ?[fF]ailed/.test(problem)
    ? {
        advice: 'Its password was changed by hand. Give it and its apps a new one with',
        command: `${kind}:rotate ${name}`,
      }
    : { advice: 'See why with', command: `${kind}:start ${name}` };
}

/** Tries the URL that each app runs with, and the one that the next link would give out. */
async function checkLogins(client: Client, { store }: Needs): Promise<Verdict[]> {
  const { database } = client;
  const { id, kind, name } = database;
  const rotate = { advice: 'Give it and its apps a new password with', command: `${kind}:rotate ${name}` };
  const own = parseUrl(urlOf(database)) as DatabaseUrl;
  const refusals = await refusalsOf(client, [
    ...urlsOfApps(database, store),
    { ...own, app: undefined, key: '' },
  ]);
  return refusals.map(({ app, key, user, reason }): Verdict => {
    if (!app)
      return {
        status: 'warn',
        message: `${name} refuses the password that Berth has for it, so a new link would not work.`,
        ...rotate,
      };
    return {
      status: 'fail',
      message: `${app} cannot log in to ${name} with its ${key}: ${reason}`,
      ...(isBerthsUser(database, user)
        ? rotate
        : { advice: 'Give it a URL that works with', command: `config:set ${app} ${key}=<url>` }),
      problem: { kind: 'database-login', subject: `${id} ${app} ${key}`, apps: [app], mayPass: true },
    };
  });
}

/** Berth does not add a missing option by itself, since that would restart the app and slow its writes. */
function checkOptions(database: Database, { store }: Needs): Verdict[] {
  return urlsOfApps(database, store).flatMap(({ app, key, query }): Verdict[] => {
    const option = KINDS[database.kind].missingOption?.(query);
    if (!option) return [];
    return [
      {
        status: 'warn',
        message: `The ${key} of ${app} lacks ${option}, so a crash of ${database.name} can lose its last writes.`,
        advice: `Print the URL with config:get ${app} ${key}, and add the option with`,
        command: `config:set ${app} ${key}='<url>${query ? '&' : '?'}${option}'`,
      },
    ];
  });
}

async function checkDumps(database: Database, parts: Needs, depth: Depth): Promise<Verdict[]> {
  const { id, kind, name, dumpProblem } = database;
  if (dumpProblem)
    return [
      {
        status: 'fail',
        message: dumpProblem,
        advice: 'Its earlier dumps are kept. Try again with',
        command: `${kind}:backup ${name}`,
        problem: { kind: 'dump', subject: `${id} dump`, apps: linkedTo(database, parts) },
      },
    ];
  const newest =
    depth === 'glance' ? undefined : await parts.dumps.newestOfTodaysData(database).catch(() => undefined);
  const contents = newest && (await contentsOf(newest.path));
  if (!contents?.leftOut.length) return [];
  return [
    {
      status: 'warn',
      message: leftOutOf(database, contents),
      advice: 'Keep a copy of that yourself, or do without it and run',
      command: `${kind}:backup ${name}`,
    },
  ];
}

function linkedTo({ id }: Database, { store }: Needs): AppName[] {
  const databaseTable = store.table(DatabaseTable);
  return [...new Set(databaseTable.linksOf(id).map(({ app }) => app))];
}
