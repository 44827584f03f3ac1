import Sqlite from 'better-sqlite3';
import type { AppName } from '../model/names.ts';
import type { Lifecycles } from './lifecycles.ts';
import { MIGRATIONS } from './migrations.ts';

/** One app's rows, by table, as a format of the store had them. */
export interface Extract {
  format: number;
  rows: Record<string, object[]>;
}

export function extractOf(app: AppName, lifecycles: Lifecycles): Extract {
  return { format: MIGRATIONS.length, rows: lifecycles.trashedWith(app) };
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
