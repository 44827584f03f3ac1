import Sqlite from 'better-sqlite3';
import type { AppName } from '../model/names.ts';
import { MIGRATIONS } from './migrations.ts';
import { Table } from './table.ts';

/** One app's rows, by table, as a format of the store had them. */
export interface Extract {
  format: number;
  rows: Record<string, object[]>;
}

// These record what an app did or what ran, and nothing is restored from them.
const HISTORY = ['builds', 'cron_runs', 'dynos', 'events', 'log_folders', 'past_logs', 'usage'];

const RELATED = {
  apps: 'name = :app',
  databases: 'id IN (SELECT database FROM database_links WHERE app = :app)',
  acme_hostnames: 'hostname IN (SELECT hostname FROM domains WHERE app = :app)',
};

export class Extracts extends Table {
  of(app: AppName): Extract {
    const owned = this.sql<string>(
      `SELECT tables.name FROM sqlite_schema AS tables, pragma_table_info(tables.name) AS columns
       WHERE tables.type = 'table' AND columns.name = 'app'`,
    )
      .pluck()
      .all()
      .filter((table) => !HISTORY.includes(table));
    const conditions = [...Object.entries(RELATED), ...owned.map((table) => [table, 'app = :app'])];
    const rows: Extract['rows'] = {};
    for (const [table = '', condition] of conditions)
      rows[table] = this.sql<object>(`SELECT * FROM ${table} WHERE ${condition} ORDER BY rowid`).all({ app });
    rows.settings = this.sql<object>("SELECT * FROM settings WHERE name = 'domain'").all();
    return { format: MIGRATIONS.length, rows };
  }
}

/** Writes a store of the extract's own format. Opening it then migrates it, as it does a backup's. */
export function writeExtract({ format, rows }: Extract, path: string): void {
  const db = new Sqlite(path);
  try {
    // Some rows name things that are not the app's, such as a key or another app's domain.
    db.pragma('foreign_keys = OFF');
    db.transaction(() => {
      for (const migration of MIGRATIONS.slice(0, format)) db.exec(migration);
      for (const [table, some] of Object.entries(rows))
        for (const row of some)
          db.prepare(`INSERT INTO ${table} VALUES (${Object.keys(row).map((column) => `:${column}`)})`).run(
            row,
          );
      db.pragma(`user_version = ${format}`);
    })();
  } finally {
    db.close();
  }
}
