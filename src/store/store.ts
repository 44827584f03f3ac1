import { closeSync, existsSync, openSync, readdirSync, statSync, writeFileSync } from 'node:fs';
import Sqlite, { type Database } from 'better-sqlite3';
import type { DataDir } from '../host/data-dir.ts';
import { flushNow } from '../host/durable.ts';
import { BerthError, codeOf, messageOf } from '../lib/errors.ts';
import type { AppName } from '../model/names.ts';
import { AppTable } from './apps.ts';
import { BuilderTable } from './builders.ts';
import { BuildTable } from './builds.ts';
import { watchTables } from './changes.ts';
import { ConfigTable } from './config.ts';
import { CredentialTable } from './credentials.ts';
import { DynoTable } from './dynos.ts';
import { EventTable } from './events.ts';
import { FollowedTable } from './followed.ts';
import { GrantTable } from './grants.ts';
import { Lifecycles } from './lifecycles.ts';
import { LogFolderTable } from './log-folders.ts';
import { MIGRATIONS } from './migrations.ts';
import { MoveTable } from './moves.ts';
import { OperationTable } from './operations.ts';
import { PastLogTable } from './past-logs.ts';
import { PendingRefTable } from './pending-refs.ts';
import { PullTable } from './pulls.ts';
import { ReleaseTable } from './releases.ts';
import { ServerTable } from './server.ts';
import { SettingTable } from './settings.ts';
import { Snapshots } from './snapshots.ts';
import { KeyTable } from './ssh-keys.ts';
import type { Table, TableClass } from './table.ts';
import { TestResultTable } from './test-results.ts';
import { TokenTable } from './tokens.ts';
import { TrashTable } from './trash.ts';

/** The tables that the core itself needs. Each feature has its own besides. */
const CORE_TABLES = {
  apps: AppTable,
  builders: BuilderTable,
  builds: BuildTable,
  config: ConfigTable,
  credentials: CredentialTable,
  dynos: DynoTable,
  events: EventTable,
  followed: FollowedTable,
  grants: GrantTable,
  keys: KeyTable,
  logFolders: LogFolderTable,
  moves: MoveTable,
  operations: OperationTable,
  pastLogs: PastLogTable,
  pendingRefs: PendingRefTable,
  pulls: PullTable,
  releases: ReleaseTable,
  server: ServerTable,
  settings: SettingTable,
  testResults: TestResultTable,
  tokens: TokenTable,
  trash: TrashTable,
};

type CoreTables = { [Name in keyof typeof CORE_TABLES]: InstanceType<(typeof CORE_TABLES)[Name]> };

/** One SQLite database: the server's, or one from a backup or the trash. */
export interface Store extends CoreTables {
  /** A feature's table. Another feature gets the class from that feature's index.ts. */
  table<Instance extends Table>(kind: TableClass<Instance>): Instance;
  lifecycles: Lifecycles;
  snapshots: Snapshots;
  atomically<T>(work: () => T): T;
  watch(tables: Readonly<Record<string, string>>, listener: (app: AppName | undefined) => void): void;
  close(): void;
}

const RESTORE = 'Restore the data directory from a backup, or start afresh with another --data-dir.';

export function openStore(dir: DataDir): Store {
  const lock = lockDataDir(dir);
  const db = openDatabase(dir);
  const made = new Map<TableClass, Table>();
  const table = <Instance extends Table>(kind: TableClass<Instance>): Instance => {
    if (!made.has(kind)) made.set(kind, new kind(db));
    return made.get(kind) as Instance;
  };
  const core = Object.entries<TableClass>(CORE_TABLES).map(([name, kind]) => [name, table(kind)]);
  const lifecycles = new Lifecycles(db);
  lifecycles.declare(Object.values(CORE_TABLES), []);
  return {
    ...(Object.fromEntries(core) as CoreTables),
    table,
    lifecycles,
    snapshots: new Snapshots(db, lifecycles),
    atomically: (work) => db.transaction(work)(),
    watch: (tables, listener) => watchTables(db, tables, listener),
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
