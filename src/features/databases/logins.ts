// Who can log in to a running server.

import { randomBytes } from 'node:crypto';
import { unescape as decode } from 'node:querystring';
import { messageOf } from '../../lib/errors.ts';
import type { Database, Login } from '../../model/databases.ts';
import type { AppName } from '../../model/names.ts';
import { environmentOf } from '../../model/release.ts';
import type { Store } from '../../store/store.ts';
import type { Client } from './client.ts';
import { DatabaseTable } from './database-table.ts';
import { KINDS } from './kinds.ts';
import { type DatabaseUrl, urlsIn } from './urls.ts';

export interface AppUrl extends DatabaseUrl {
  app: AppName;
  key: string;
}

export function newPassword(): string {
  return randomBytes(16).toString('hex');
}

export function newLogin({ kind }: Pick<Database, 'kind'>, password = newPassword()): Login {
  return { user: KINDS[kind].logins.users[0] ?? '', password };
}

export function newReader(): Login {
  return { user: `berth_reader_${randomBytes(4).toString('hex')}`, password: newPassword() };
}

export function readersOf({ id }: Database, store: Store): Login[] {
  const databaseTable = store.table(DatabaseTable);
  return databaseTable.linksOf(id).flatMap(({ reader }) => reader ?? []);
}

/** The URLs that the linked apps run with. For an app that was never deployed, they come from its stored config. */
export function urlsOfApps(database: Database, store: Store): AppUrl[] {
  const databaseTable = store.table(DatabaseTable);
  return databaseTable.appsThatReach(database.id).flatMap((app) => {
    const release = store.releases.current(app) ?? {
      config: store.config.of(app),
      globals: store.config.globalsFor(app),
    };
    return urlsIn(environmentOf(release), database).map(([key, url]) => ({ ...url, app, key }));
  });
}

/** Logs in with each URL, as an app would. Resolves to the refused URLs, each with the server's reason. */
export async function refusalsOf<Url extends DatabaseUrl>(
  client: Client,
  urls: readonly Url[],
): Promise<(Url & { reason: string })[]> {
  const reasons = new Map<string, string | undefined>();
  const refusals = [];
  for (const url of urls) {
    const database = decode(url.path);
    const env = {
      BERTH_USER: decode(url.user),
      BERTH_PASSWORD: decode(url.password),
      BERTH_DATABASE: database,
      BERTH_AUTH_SOURCE: new URLSearchParams(url.query).get('authSource') ?? (database || 'admin'),
    };
    const attempt = JSON.stringify(env);
    if (!reasons.has(attempt)) {
      const failure = await client.run(client.definition.logins.attempt, { env }).catch(messageOf);
      client.signal.throwIfAborted();
      reasons.set(attempt, failure?.split('\n')[0]);
    }
    const reason = reasons.get(attempt);
    if (reason !== undefined) refusals.push({ ...url, reason });
  }
  return refusals;
}

/** Both logins work afterwards. Resolves to a client that uses the new one. */
export async function addLogin(client: Client, login: Login): Promise<Client> {
  await client.run(client.definition.logins.add, { env: variablesFor(login) });
  return client.as({ user: login.user, password: login.password });
}

/** Of Berth's own logins, only the client's works afterwards. */
export function retireOtherLogins(client: Client): Promise<void> {
  return client.run(client.definition.logins.retireOthers, { env: variablesFor(client.database) });
}

/** Makes the client's login Berth's only one, in a server that was copied from one with other logins. */
export async function resetLogin(client: Client): Promise<void> {
  await retireOtherLogins(await addLogin(client, client.database));
}

/** Gives each account of `to` its password on `from`. Resolves to the accounts that `from` lacks, which it has locked. */
export async function copyPasswords(from: Client, to: Client): Promise<string[]> {
  const { list, passwords, lock, run } = from.definition.logins;
  const [allowed, present] = await Promise.all([from.lines(list), to.lines(list)]);
  const removed = present.filter((account) => !allowed.includes(account));
  const statements = [...removed.map(lock), ...(await from.lines(passwords))];
  if (statements.length > 0) await to.run(run, { input: `${statements.join('\n')}\n` });
  return removed;
}

/** Lets these logins read, and shuts out the logins of all other read-only links. */
export async function admitReaders(client: Client, logins: readonly Login[]): Promise<void> {
  const { readers } = client.definition.logins;
  if (readers) await client.run(readers.script, { input: readers.statementsFor(logins) });
}

function variablesFor({ user, password }: Login): Record<string, string> {
  return { BERTH_USER: user, BERTH_PASSWORD: password };
}
