import { hashOf } from '../lib/secrets.ts';
import type { Config } from './config.ts';
import type { Dyno } from './dynos.ts';
import type { AppName } from './names.ts';
import type { Job } from './output.ts';
import type { Workload } from './services.ts';
import type { Traits } from './traits.ts';

/** Stored with each release. An `origin` is a URL or coordinates, without credentials or a query. */
export type Source = {
  builder?: string;
  /** For people, such as "staging v7". */
  promotedFrom?: string;
  /** The app whose repository has the commit, if the release was promoted. */
  promotedFromApp?: AppName;
} & (
  | CommitSource
  | { kind: 'artifact'; origin: string; sha256: string; version?: string }
  | { kind: 'docker-image'; reference: string; digest: string }
);

export interface CommitSource {
  kind: 'git-push' | 'git-sync' | 'archive';
  commit: string;
  branch: string;
  origin?: string;
}

export function commitOf(source: Source | undefined): CommitSource | undefined {
  return source && 'commit' in source ? source : undefined;
}

/** An artifact, an image or a promotion may have changed by the time that it is wanted again, and a commit cannot. */
export function rebuildableCommitOf(source: Source): string | undefined {
  return source.promotedFrom ? undefined : commitOf(source)?.commit;
}

/** What tells this source from any other: a commit, a checksum or a digest. */
export function revisionOf(source: Source): string {
  if (source.kind === 'artifact') return `sha256:${source.sha256}`;
  return source.kind === 'docker-image' ? source.digest : source.commit;
}

/** Why a release was made. `port` is a restart that found the app on another port, and `password` a database's rotation. */
export type Cause =
  | { kind: 'deploy' | 'config' | 'promotion' | 'clone' | 'restore' | 'port' | 'password' }
  | { kind: 'rollback'; to: number; isAutomatic: boolean };

/** A release before it has proved that it serves. */
export interface Candidate extends Workload {
  app: AppName;
  config: Config;
  /** The global config as it was then. */
  globals: Config;
  source: Source;
  /** The name of the key that made it, or `local`. */
  author: string;
  cause: Cause;
  /** The cause in words, such as "rollback to v3", which only people read. Empty in releases from before this was kept. */
  reason: string;
}

export function withTraits<T extends Candidate>(release: T, ...more: Traits[]): T {
  const traits: Traits = Object.assign({}, release.tasks.traits, ...more);
  return Object.keys(traits).length > 0 ? { ...release, tasks: { ...release.tasks, traits } } : release;
}

export interface Release extends Candidate {
  number: number;
  /** The container port that answered HTTP. */
  port: number;
  createdAt: number;
}

/** A candidate that is like the release, apart from `changes`. */
export function successor(
  release: Release,
  changes: Partial<Candidate> & Pick<Candidate, 'cause' | 'reason'>,
  { by }: Pick<Job, 'by'>,
): Candidate {
  const { number: _number, port: _port, createdAt: _createdAt, ...same } = release;
  return { ...same, ...changes, author: by.name };
}

/** It changes with all that a release puts into the containers of that type. Undefined if there is no such service. */
export function hashOfService(release: Candidate, type: string): string | undefined {
  const service = release.services.get(type);
  const parts = [
    service,
    [...environmentOf(release)].sort(),
    revisionOf(release.source),
    release.tasks.traits?.env,
  ];
  return service && hashOf(JSON.stringify(parts));
}

/** A dyno that should run, and the number of the release that it runs. */
export interface WantedDyno extends Dyno {
  release: number;
}

export interface App {
  name: AppName;
  createdAt: number;
  stopped: boolean;
  /** Its web dynos are stopped until the next request. */
  asleep: boolean;
  lockedBy: string | undefined;
  /** The number of the current release. */
  release: number | undefined;
  /**
   * Set for a child app, such as a preview. It runs one `ref` of its parent's repository, is reached through its parent
   * and goes with it. It has no data worth keeping.
   */
  parent: AppName | undefined;
  ref: string | undefined;
  /** What runs, or would if the app were not stopped. */
  dynos: readonly WantedDyno[];
}

/** What an app's processes see: its own config over the global one. */
export function environmentOf({ globals, config }: Pick<Candidate, 'globals' | 'config'>): Config {
  return new Map([...globals, ...config]);
}

/** A later app of the same name does not get this one's logs. */
export function logNameOf({ name, createdAt }: App): string {
  return `${name}.${createdAt.toString(36)}`;
}
