import { BerthError, shown } from '../lib/errors.ts';
import type { Config } from './config.ts';
import type { RolloutId } from './dynos.ts';

const DATABASE_KINDS = ['postgres', 'redis', 'mariadb', 'mysql', 'mongo'] as const;
export type DatabaseKind = (typeof DATABASE_KINDS)[number];

const LINK_URL = new RegExp(`^\\w+://[^@/]*@berth-((?:${DATABASE_KINDS.join('|')})-[a-z0-9-]+):`);

/** One set of a database's files, with the container that serves them. An import makes a new one. */
export interface Generation {
  /** Such as `postgres-shop`. */
  id: string;
  generation: RolloutId;
  /** Only for a server that runs on files in the trash. It is never stored. */
  directory?: string | undefined;
}

export interface Login {
  /** Empty for Redis, whose default user needs no name. */
  user: string;
  password: string;
}

/** A database server. Its login is the one that linked apps get. */
export interface Database extends Generation, Login {
  kind: DatabaseKind;
  name: string;
  /** The apps' database inside that server. */
  schema: string;
  /** As it was asked for, such as `postgres:17`. */
  reference: string;
  /** Berth's own name for what that was then, so that a newer pull changes nothing. */
  image: string;
  memoryBytes: number | null;
  sharedMemoryBytes: number;
  /** What `<kind>:set` has set, by the server's own names. */
  settings: Readonly<Record<string, string>>;
  stopped: boolean;
  createdAt: number;
  /** When its data was last replaced. Dumps from before that are of other data. */
  filledAt: number;
  /** Null turns scheduled dumps off. */
  schedule: string | null;
  dumpsKept: number;
  /** Of the last try, whatever came of it. */
  dumpedAt: number | null;
  dumpProblem: string | null;
}

export function parseDatabaseName(text: string): string {
  if (/^[a-z0-9](?:[\w-]{0,38}[a-z0-9])?$/i.test(text)) return text;
  throw new BerthError(`${shown(text)} is not a name for a database.`, {
    advice: 'Use up to 40 letters, digits, dashes and underscores, such as shop-db.',
  });
}

export function databaseId(kind: DatabaseKind, name: string): string {
  return `${kind}-${name.toLowerCase().replaceAll('_', '-')}`;
}

export function schemaFor(name: string): string {
  return name.replaceAll('-', '_');
}

/** Only linked apps can resolve it. */
export function hostOf({ id }: Pick<Generation, 'id'>): string {
  return `berth-${id}`;
}

/** The id of the database that a config value leads to, if it is one of Berth's. */
export function databaseIn(value: string | undefined): string | undefined {
  return LINK_URL.exec(value ?? '')?.[1];
}

/** An old release's config, except that a key which led to a database then, or does now, is as it is today. */
export function withTodaysLinks(old: Config, today: Config): Config {
  const isLink = (key: string): boolean => !!(databaseIn(old.get(key)) ?? databaseIn(today.get(key)));
  return new Map([...[...old].filter(([key]) => !isLink(key)), ...[...today].filter(([key]) => isLink(key))]);
}
