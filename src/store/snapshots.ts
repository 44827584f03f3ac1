import Sqlite, { type Database } from 'better-sqlite3';
import type { ServerRows } from '../model/lifecycle.ts';
import type { Lifecycles } from './lifecycles.ts';

/** The whole database, copied out and in. */
export class Snapshots {
  constructor(
    private readonly db: Database,
    private readonly lifecycles: Lifecycles,
  ) {}

  /** As it is at one moment, while it goes on being used. */
  async save(path: string): Promise<void> {
    await this.db.backup(path);
    const copy = new Sqlite(path);
    try {
      // The rows hold secrets, which must not stay behind in free pages.
      copy.pragma('secure_delete = ON');
      for (const table of this.tablesWith('not-backed-up')) copy.exec(`DELETE FROM ${table}`);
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
        for (const table of this.tablesWith('merge'))
          db.exec(`INSERT OR IGNORE INTO backup.${table} SELECT * FROM main.${table}`);
        const kept = [...this.tablesWith('keep-current'), ...this.tablesWith('not-backed-up')];
        const tables = tablesOf(db).filter((table) => !kept.includes(table));
        for (const table of tables) db.exec(`DELETE FROM main.${table}`);
        for (const table of tables)
          db.exec(`INSERT INTO main.${table} SELECT * FROM backup.${table} ORDER BY rowid`);
        alsoStore();
      })();
    } finally {
      db.exec('DETACH backup');
    }
  }

  isSound(): boolean {
    return this.db.pragma('integrity_check', { simple: true }) === 'ok';
  }

  private tablesWith(wanted: ServerRows['serverRestore']): string[] {
    return this.lifecycles
      .serverRows()
      .flatMap(({ table, serverRestore }) => (serverRestore === wanted ? table : []));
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
