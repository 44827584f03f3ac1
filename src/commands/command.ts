import type { Readable } from 'node:stream';
import type { Apps } from '../deploy/apps.ts';
import type { AppBuilder } from '../deploy/building/app-builder.ts';
import type { BuildRecords } from '../deploy/building/build-records.ts';
import type { Announcer } from '../deploy/checks/announcer.ts';
import type { Deployer } from '../deploy/deploy.ts';
import type { Disk } from '../deploy/disk.ts';
import type { ImageVolumes } from '../deploy/image-volumes.ts';
import type { Processes } from '../deploy/processes.ts';
import type { ReleaseTasks } from '../deploy/release-tasks.ts';
import type { Rollbacks } from '../deploy/rollbacks.ts';
import type { ArchiveDeploys } from '../deploy/sources/archives.ts';
import type { Repairs } from '../deploy/sources/repairs.ts';
import type { Sources } from '../deploy/sources/sources.ts';
import type { SyncDeploys } from '../deploy/sources/syncs.ts';
import type { AppCopies } from '../features/apps/copies.ts';
import type { Backups } from '../features/backups/backups.ts';
import type { Restores } from '../features/backups/restores.ts';
import type { CustomBuilders } from '../features/builds/custom-builders.ts';
import type { DebugShells } from '../features/builds/debug-shells.ts';
import type { Nodes } from '../features/cluster/nodes.ts';
import type { CronScheduler } from '../features/cron/scheduler.ts';
import type { Usage } from '../features/dashboard/usage.ts';
import type { Databases } from '../features/databases/databases.ts';
import type { Dumps } from '../features/databases/dumps.ts';
import type { DatabaseLinks } from '../features/databases/links.ts';
import type { Servers } from '../features/databases/servers.ts';
import type { Doctor } from '../features/doctor/doctor.ts';
import type { DokkuImports } from '../features/dokku-import/imports.ts';
import type { Previews } from '../features/previews/previews.ts';
import type { Pushes } from '../features/push/pushes.ts';
import type { Promotions } from '../features/releases/promotions.ts';
import type { OneOffs } from '../features/run/one-offs.ts';
import type { FirstSetup } from '../features/setup/first-setup.ts';
import type { Sleeper } from '../features/sleep/sleeper.ts';
import type { Renewals } from '../features/tls/renewals.ts';
import type { Registries } from '../fetch/registry.ts';
import type { SshIdentity } from '../git/ssh-identity.ts';
import type { GitRequest } from '../git/transport.ts';
import type { DataDir } from '../host/data-dir.ts';
import type { BerthError } from '../lib/errors.ts';
import type { Slots } from '../lib/slots.ts';
import type { AppName, KeyName } from '../model/names.ts';
import type { Job, Write } from '../model/output.ts';
import type { Property } from '../model/properties.ts';
import type { Terminal } from '../model/terminal.ts';
import type { Edge } from '../proxy/edge.ts';
import type { Store } from '../store/store.ts';
import type { AppLogs } from '../supervisor/app-logs.ts';
import type { Domains } from '../supervisor/domains.ts';
import type { Health } from '../supervisor/health.ts';
import type { LiveRoutes } from '../supervisor/live-routes.ts';
import type { Networks } from '../supervisor/networks.ts';
import type { Scheduling } from '../supervisor/scheduling.ts';
import type { Storage } from '../supervisor/storage.ts';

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
  builders: CustomBuilders;
  builds: BuildRecords;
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
