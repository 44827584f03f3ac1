import Sqlite, { type Database } from 'better-sqlite3';
import { Table } from './table.ts';

// These describe the server, and not what is on it.
const OWN_SETTINGS =
  "name IN ('installation', 'setup-token', 'alerts', 'backup-problem', 'backup-destination', 'backup-history', 'error-jumps', 'running') OR name LIKE 'admin-key %'";

// These name files and work of this server. No backup holds them, and no restore replaces them.
const OWN_TABLES = ['database_leftovers', 'moves', 'operations', 'trash'];

/** The whole database, copied out and in. */
export class Snapshots extends Table {
  /** As it is at one moment, while it goes on being used. */
  async save(path: string): Promise<void> {
    await this.db.backup(path);
    const copy = new Sqlite(path);
    try {
      // The rows hold secrets, which must not stay behind in free pages.
      copy.pragma('secure_delete = ON');
      for (const table of OWN_TABLES) copy.exec(`DELETE FROM ${table}`);
    } finally {
      copy.close();
    }
  }

  /** All or nothing. `path` must have been migrated to this format, and `alsoStore` runs in the same transaction. */
  replaceWith(path: string, alsoStore: () => void): void {
    const { db } = this;
    db.prepare('ATTACH ? AS backup').run(path);
    try {
      db.transaction(() => {
        db.pragma('defer_foreign_keys = ON');
        db.exec('INSERT OR IGNORE INTO backup.retired_passwords SELECT * FROM main.retired_passwords');
        const tables = tablesOf(db).filter((table) => !OWN_TABLES.includes(table));
        const rows = (table: string): string => (table === 'settings' ? ` WHERE NOT (${OWN_SETTINGS})` : '');
        for (const table of tables) db.exec(`DELETE FROM main.${table}${rows(table)}`);
        for (const table of tables)
          db.exec(`INSERT INTO main.${table} SELECT * FROM backup.${table}${rows(table)} ORDER BY rowid`);
        alsoStore();
      })();
    } finally {
      db.exec('DETACH backup');
    }
  }

  isSound(): boolean {
    return this.db.pragma('integrity_check', { simple: true }) === 'ok';
  }
}

function tablesOf(db: Database): string[] {
  return db
    .prepare<[], string>(
      "SELECT name FROM main.sqlite_schema WHERE type = 'table' AND name NOT LIKE 'sqlite%'",
    )
    .pluck()
    .all();
}
