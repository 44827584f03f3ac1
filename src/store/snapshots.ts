import type { Database } from 'better-sqlite3';
import { Table } from './table.ts';

// These describe the server, and not what is on it.
const OWN_SETTINGS =
  "name IN ('installation', 'setup-token', 'alerts', 'backup-problem', 'backup-destination', 'backup-history', 'error-jumps', 'running') OR name LIKE 'admin-key %'";

/** The whole database, copied out and in. */
export class Snapshots extends Table {
  /** As it is at one moment, while it goes on being used. */
  async save(path: string): Promise<void> {
    await this.db.backup(path);
  }

  /** All or nothing. `path` must have been migrated to this format, and `alsoStore` runs in the same transaction. */
  replaceWith(path: string, alsoStore: () => void): void {
    const { db } = this;
    db.prepare('ATTACH ? AS backup').run(path);
    try {
      db.transaction(() => {
        db.pragma('defer_foreign_keys = ON');
        const tables = tablesOf(db);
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
