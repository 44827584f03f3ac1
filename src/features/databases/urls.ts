import type { Config } from '../../model/config.ts';
import { type Database, databaseIn, hostOf, type Login } from '../../model/databases.ts';
import { KINDS } from './kinds.ts';

const URL_PARTS = /^(\w+:\/\/)([^:@/]*):?([^@/]*)@[^:]+(:\d+\/?)([^?]*)(.*)$/s;

/** What an app's URL for one of Berth's databases says. The login is as it is written there. */
export interface DatabaseUrl extends Login {
  scheme: string;
  /** With the colon, and any slash after it. */
  port: string;
  path: string;
  query: string;
}

export function parseUrl(url: string): DatabaseUrl | undefined {
  const [, scheme, user = '', password = '', port = '', path = '', query = ''] = URL_PARTS.exec(url) ?? [];
  return scheme ? { scheme, user, password, port, path, query } : undefined;
}

/** The URL for an app. An option of `query` replaces Berth's own of that name, since drivers refuse one that is there twice. */
export function urlOf(database: Database, query = ''): string {
  const definition = KINDS[database.kind];
  const [start, own] = definition.baseUrlOf(database).split('?');
  const given = new URLSearchParams(query.toLowerCase());
  const kept = own?.split('&').filter((option) => !given.has(option.toLowerCase().replace(/=.*/, ''))) ?? [];
  const options = [...kept, definition.missingOption?.(query), query].filter(Boolean).join('&');
  return options ? `${start}?${options}` : `${start}`;
}

/** The URLs in a config that lead to the database, each with its key. */
export function urlsIn(config: Config, { id }: Pick<Database, 'id'>): [key: string, url: DatabaseUrl][] {
  return [...config].flatMap(([key, value]) => {
    const url = databaseIn(value) === id ? parseUrl(value) : undefined;
    return url ? [[key, url] as [string, DatabaseUrl]] : [];
  });
}

/** Whether that is a user which Berth gives to apps with every right. Redis's needs no name, but has one. */
export function isBerthsUser({ kind }: Database, user: string): boolean {
  return KINDS[kind].logins.users.includes(user) || (kind === 'redis' && user === 'default');
}

/**
 * The config with each URL of `from` leading to `to`. `loginFor` may give one another login, and by default Berth's
 * own user gets that of `to`. What the app's owner has added to a URL stays.
 */
export function relinked(
  config: Config,
  from: Database,
  to: Database,
  loginFor = ({ user }: Login): Login | undefined => (isBerthsUser(from, user) ? to : undefined),
): Config {
  const changed = urlsIn(config, from).map(([key, url]): [string, string] => {
    const { user, password } = loginFor(url) ?? url;
    const path = url.path === from.schema ? to.schema : url.path;
    return [key, `${url.scheme}${user || url.user}:${password}@${hostOf(to)}${url.port}${path}${url.query}`];
  });
  return new Map([...config, ...changed]);
}
