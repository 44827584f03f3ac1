import { closeSync, existsSync, openSync, readdirSync, statSync, writeFileSync } from 'node:fs';
import Sqlite, { type Database } from 'better-sqlite3';
import type { DataDir } from '../host/data-dir.ts';
import { flushNow } from '../host/durable.ts';
import { BerthError, codeOf, messageOf } from '../lib/errors.ts';
import type { AppName } from '../model/names.ts';
import { AppTable } from './apps.ts';
import { BuilderTable } from './builders.ts';
import { BuildTable } from './builds.ts';
import { CertificateTable } from './certificates.ts';
import { watchRouting } from './changes.ts';
import { ConfigTable } from './config.ts';
import { CredentialTable } from './credentials.ts';
import { CronRunTable } from './cron-runs.ts';
import { DatabaseTable } from './databases.ts';
import { DomainTable } from './domains.ts';
import { DynoTable } from './dynos.ts';
import { EventTable } from './events.ts';
import { Extracts } from './extracts.ts';
import { FollowedTable } from './followed.ts';
import { GrantTable } from './grants.ts';
import { HookTable } from './hooks.ts';
import { LogFolderTable } from './log-folders.ts';
import { MIGRATIONS } from './migrations.ts';
import { MountTable } from './mounts.ts';
import { MoveTable } from './moves.ts';
import { OperationTable } from './operations.ts';
import { PastLogTable } from './past-logs.ts';
import { PathRouteTable } from './path-routes.ts';
import { PortTable } from './ports.ts';
import { PreviewTable } from './previews.ts';
import { PropertyTable } from './properties.ts';
import { ReceiverTable } from './receivers.ts';
import { ReleaseTable } from './releases.ts';
import { ResourceTable } from './resources.ts';
import { SessionTable } from './sessions.ts';
import { SettingTable } from './settings.ts';
import { Snapshots } from './snapshots.ts';
import { KeyTable } from './ssh-keys.ts';
import { TestResultTable } from './test-results.ts';
import { TokenTable } from './tokens.ts';
import { TrashTable } from './trash.ts';
import { UsageTable } from './usage.ts';

export interface Store {
  apps: AppTable;
  builders: BuilderTable;
  builds: BuildTable;
  certificates: CertificateTable;
  config: ConfigTable;
  databases: DatabaseTable;
  domains: DomainTable;
  sessions: SessionTable;
  keys: KeyTable;
  dynos: DynoTable;
  events: EventTable;
  grants: GrantTable;
  mounts: MountTable;
  pastLogs: PastLogTable;
  pathRoutes: PathRouteTable;
  ports: PortTable;
  resources: ResourceTable;
  credentials: CredentialTable;
  properties: PropertyTable;
  releases: ReleaseTable;
  settings: SettingTable;
  snapshots: Snapshots;
  hooks: HookTable;
  previews: PreviewTable;
  testResults: TestResultTable;
  tokens: TokenTable;
  followed: FollowedTable;
  cronRuns: CronRunTable;
  logFolders: LogFolderTable;
  receivers: ReceiverTable;
  usage: UsageTable;
  extracts: Extracts;
  moves: MoveTable;
  operations: OperationTable;
  trash: TrashTable;
  atomically<T>(work: () => T): T;
  watchRouting(listener: (app: AppName | undefined) => void): void;
  close(): void;
}

const RESTORE = 'Restore the data directory from a backup, or start afresh with another --data-dir.';

export function openStore(dir: DataDir): Store {
  const lock = lockDataDir(dir);
  const db = openDatabase(dir);
  return {
    apps: new AppTable(db),
    builders: new BuilderTable(db),
    builds: new BuildTable(db),
    certificates: new CertificateTable(db),
    config: new ConfigTable(db),
    databases: new DatabaseTable(db),
    domains: new DomainTable(db),
    sessions: new SessionTable(db),
    keys: new KeyTable(db),
    dynos: new DynoTable(db),
    events: new EventTable(db),
    grants: new GrantTable(db),
    mounts: new MountTable(db),
    pastLogs: new PastLogTable(db),
    pathRoutes: new PathRouteTable(db),
    ports: new PortTable(db),
    resources: new ResourceTable(db),
    credentials: new CredentialTable(db),
    properties: new PropertyTable(db),
    releases: new ReleaseTable(db),
    snapshots: new Snapshots(db),
    settings: new SettingTable(db),
    hooks: new HookTable(db),
    previews: new PreviewTable(db),
    testResults: new TestResultTable(db),
    tokens: new TokenTable(db),
    followed: new FollowedTable(db),
    cronRuns: new CronRunTable(db),
    logFolders: new LogFolderTable(db),
    receivers: new ReceiverTable(db),
    usage: new UsageTable(db),
    extracts: new Extracts(db),
    moves: new MoveTable(db, dir.root),
    operations: new OperationTable(db),
    trash: new TrashTable(db),
    atomically: (work) => db.transaction(work)(),
    watchRouting: (listener) => watchRouting(db, listener),
    close: () => {
      db.close();
      lock.close();
    },
  };
}

/** SQLite's file lock, which the kernel frees however the daemon ends. */
function lockDataDir(dir: DataDir): Database {
  const lock = new Sqlite(dir.lock, { timeout: 0 });
  try {
    lock.pragma('journal_mode = MEMORY');
    return lock.exec('BEGIN EXCLUSIVE');
  } catch (error) {
    if (codeOf(error) !== 'SQLITE_BUSY') throw error;
    throw new BerthError(`Another Berth is already running on ${dir.root}.`, {
      advice: 'Stop that one first, or give this one its own --data-dir.',
    });
  }
}

function openDatabase(dir: DataDir): Database {
  const isNew = !statSync(dir.database, { throwIfNoEntry: false })?.size;
  if (
    isNew &&
    [dir.repositories, dir.databases].some((path) => existsSync(path) && readdirSync(path).length > 0)
  ) {
    throw new BerthError(
      `${dir.database} is missing or empty, but apps' repositories or databases are there.`,
      {
        advice: RESTORE,
      },
    );
  }
  // It holds secrets. SQLite gives its side files the same mode.
  if (isNew) closeSync(openSync(dir.database, 'a', 0o600));
  try {
    const db = new Sqlite(dir.database);
    db.pragma('journal_mode = WAL');
    db.pragma('synchronous = FULL');
    db.pragma('secure_delete = ON');
    // Rows that cannot be read could pass for apps that are gone.
    const verdict = db.pragma('quick_check(1)', { simple: true });
    if (verdict !== 'ok') throw new Error(`it is damaged (${String(verdict).replaceAll('\n', ' ')})`);
    migrate(db, dir);
    return db;
  } catch (error) {
    if (error instanceof BerthError) throw error;
    throw new BerthError(`Cannot open ${dir.database}: ${messageOf(error)}.`, { advice: RESTORE });
  }
}

function migrate(db: Database, dir: DataDir): void {
  const format = db.pragma('user_version', { simple: true }) as number;
  if (format > MIGRATIONS.length) {
    throw new BerthError(
      `${dir.root} was written by a newer Berth (format ${format}; this one reads up to ${MIGRATIONS.length}).`,
      { advice: 'Install the newer version again.' },
    );
  }
  if (format > 0 && format < MIGRATIONS.length) {
    // An older Berth opens only this, should the new one have to go.
    const copy = `${dir.database}.format-${format}`;
    writeFileSync(copy, '', { mode: 0o600 });
    db.prepare('VACUUM INTO ?').run(copy);
    flushNow(copy);
  }
  db.transaction(() => {
    for (const migration of MIGRATIONS.slice(format)) db.exec(migration);
    db.pragma(`user_version = ${MIGRATIONS.length}`);
  })();
}
