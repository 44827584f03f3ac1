import type { Readable } from 'node:stream';
import type { AppCopies } from '../deploy/app-copies.ts';
import type { AppLogs } from '../deploy/app-logs.ts';
import type { Apps } from '../deploy/apps.ts';
import type { AddedBuilders } from '../deploy/building/added-builders.ts';
import type { AppBuilder } from '../deploy/building/app-builder.ts';
import type { Builds } from '../deploy/building/builds.ts';
import type { DebugShells } from '../deploy/building/debug-shells.ts';
import type { CronScheduler } from '../deploy/cron.ts';
import type { DatabaseLinks } from '../deploy/database-links.ts';
import type { Deployer } from '../deploy/deployer.ts';
import type { Disk } from '../deploy/disk.ts';
import type { Health } from '../deploy/health.ts';
import type { ImageVolumes } from '../deploy/image-volumes.ts';
import type { Networks } from '../deploy/networks.ts';
import type { Nodes } from '../deploy/nodes.ts';
import type { OneOffs } from '../deploy/one-offs.ts';
import type { Previews } from '../deploy/previews.ts';
import type { Processes } from '../deploy/processes.ts';
import type { ReleaseTasks } from '../deploy/release-tasks.ts';
import type { Rollbacks } from '../deploy/rollbacks.ts';
import type { Scheduling } from '../deploy/scheduling.ts';
import type { Announcer } from '../deploy/serving/announcer.ts';
import type { Domains } from '../deploy/serving/domains.ts';
import type { LiveRoutes } from '../deploy/serving/live-routes.ts';
import type { Renewals } from '../deploy/serving/renewals.ts';
import type { Sleeper } from '../deploy/serving/sleeper.ts';
import type { ArchiveDeploys } from '../deploy/sources/archive-deploys.ts';
import type { Promotions } from '../deploy/sources/promotions.ts';
import type { Pushes } from '../deploy/sources/pushes.ts';
import type { Repairs } from '../deploy/sources/repairs.ts';
import type { Sources } from '../deploy/sources/sources.ts';
import type { SyncDeploys } from '../deploy/sources/sync-deploys.ts';
import type { Storage } from '../deploy/storage.ts';
import type { Usage } from '../deploy/usage.ts';
import type { Registries } from '../fetch/registry.ts';
import type { SshIdentity } from '../git/ssh-identity.ts';
import type { GitRequest } from '../git/transport.ts';
import type { DataDir } from '../host/data-dir.ts';
import type { BerthError } from '../model/errors.ts';
import type { AppName, KeyName } from '../model/names.ts';
import type { Job, Write } from '../model/output.ts';
import type { Property } from '../model/properties.ts';
import type { Slots } from '../model/slots.ts';
import type { Terminal } from '../model/terminal.ts';
import type { Edge } from '../proxy/edge.ts';
import type { Databases } from '../services/databases.ts';
import type { Dumps } from '../services/dumps.ts';
import type { Servers } from '../services/servers.ts';
import type { Store } from '../store/store.ts';
import type { Backups } from '../upkeep/backups.ts';
import type { Doctor } from '../upkeep/doctor/doctor.ts';
import type { DokkuImports } from '../upkeep/dokku-imports.ts';
import type { FirstSetup } from '../upkeep/first-setup.ts';
import type { Restores } from '../upkeep/restores.ts';

export type Caller =
  | { via: 'socket'; cwd: string }
  | { via: 'ssh'; key: KeyName; fingerprint: string }
  | { via: 'token'; name: string; hash: string }
  | { via: 'dashboard'; key: KeyName | null }
  | { via: 'hook' };

/** One command's connection to whoever sent it, by any way in. */
export interface Session {
  caller: Caller;
  /** What this caller types in front of a command. */
  program: string;
  stdin: Readable;
  /** Whether a person is typing standard input. */
  interactive: boolean;
  /** That person's terminal, if the output goes there too. */
  terminal?: Terminal | undefined;
  write: Write;
  /** Aborts when the caller leaves or the daemon stops. */
  signal: AbortSignal;
  gitProtocol?: string | undefined;
  gitRequest?: GitRequest;
  /** Gets the error that a command ends with, which is also printed. */
  onError?(error: BerthError): void;
}

/** What handlers can ask for. Each takes the few that it uses. */
export interface Parts {
  announcer: Announcer;
  appBuilder: AppBuilder;
  apps: Apps;
  archives: ArchiveDeploys;
  backups: Backups;
  doctor: Doctor;
  dokkuImports: DokkuImports;
  firstSetup: FirstSetup;
  restores: Restores;
  buildSlots: Slots;
  builders: AddedBuilders;
  builds: Builds;
  connections: { close(author: string): void };
  copies: AppCopies;
  nodes: Nodes;
  scheduling: Scheduling;
  cron: CronScheduler;
  databaseLinks: DatabaseLinks;
  databaseServers: Servers;
  databases: Databases;
  debugShells: DebugShells;
  dir: DataDir;
  dumps: Dumps;
  usage: Usage;
  deployer: Deployer;
  disk: Disk;
  domains: Domains;
  edge: Pick<Edge, 'httpPort' | 'httpsPort' | 'kind' | 'logs' | 'nginxConfigOf' | 'settled'>;
  health: Health;
  logs: AppLogs;
  networks: Networks;
  oneOffs: OneOffs;
  previews: Previews;
  processes: Processes;
  promotions: Promotions;
  pushes: Pushes;
  registries: Registries;
  renewals: Renewals;
  releaseTasks: ReleaseTasks;
  repairs: Repairs;
  rollbacks: Rollbacks;
  routes: LiveRoutes;
  sleeper: Sleeper;
  sources: Sources;
  sshIdentity: SshIdentity;
  storage: Storage;
  store: Omit<Store, 'close'>;
  syncs: SyncDeploys;
  volumes: ImageVolumes;
}

export interface Flag {
  about: string;
  /** The placeholder for its value. A flag without one is a switch. */
  value?: string;
  short?: string;
  /** Each value counts, and they are joined by a NUL. */
  repeats?: boolean;
  /** Picks one row of a report. */
  isField?: boolean;
}

export interface Call extends Job {
  session: Session;
  /** The arguments after the app, if the command takes one. */
  args: string[];
  flags: ReadonlyMap<string, string>;
  /** The app named by `<app>`, which exists. */
  readonly app: AppName;
  /** The same, for a command that may be given none. */
  namedApp?: AppName;
  /** For `events`: words that are no secret, or `none` if this call only read. */
  eventDetail?: readonly string[] | 'none';
  /** The app named by `[<app>]`, or all that the caller has. */
  apps: AppName[];
  /** The apps that the caller has, if it has not all. */
  reach?: readonly AppName[] | undefined;
  /** Every command, for those that describe the others. */
  table: readonly Command[];
}

interface Description {
  name: string;
  aliases?: readonly string[];
  about: string;
  /** `<required>`, `[<optional>]` and `<repeated>...`. The dispatcher resolves a leading `<app>`. */
  args?: readonly string[];
  flags?: Readonly<Record<string, Flag>>;
  /** For a command that does not always start with its app. */
  takesApp?(args: readonly string[], flags: ReadonlyMap<string, string>): boolean;
  /** Whether people run it before an app's first deploy, so that a missing app needs creating. */
  deploys?: boolean;
  /** It would give a preview other code than its branch, or treat it as an app that lasts. */
  refusesPreviews?: boolean;
  /** What it can set, for its help. */
  properties?: ReadonlyMap<string, Property>;
  /** What `events` gets of it besides its name: nothing at all, or also its arguments, which are no secret. */
  event?: 'none' | 'args' | undefined;
  /** Whatever follows its app is another program's, flags too. */
  takesCommand?: boolean;
  /** Field flags that depend on the app. */
  moreFields?: RegExp;
  /** The command that it is the same as, for another kind of database. Lists leave it out. */
  twin?: string;
  /** For programs rather than people. */
  hidden?: boolean;
}

/** A handler's result is its exit code, and nothing means 0. */
// biome-ignore lint/suspicious/noConfusingVoidType: most handlers return nothing
type Result = number | void | Promise<number | void>;

/**
 * `anyone` needs no daemon. A limited key may run an `app` command on its own apps, and no `admin` command.
 * `socket` is for callers on the server itself.
 */
export type Command = Description &
  (
    | { access: 'anyone'; run(call: Call): Result }
    | { access: 'app' | 'admin' | 'socket'; run(call: Call, parts: Parts): Result }
  );

export function usageOf({ name, args = [], flags = {} }: Pick<Command, 'name' | 'args' | 'flags'>): string {
  const shown = Object.entries(flags).filter(([, flag]) => !flag.isField);
  const options = shown.map(([flag, { value }]) => `[--${flag}${value ? ` ${value}` : ''}]`);
  return [
    name,
    ...options,
    ...args,
    ...(shown.length < Object.keys(flags).length ? ['[--<field>]'] : []),
  ].join(' ');
}
