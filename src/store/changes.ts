import type { Database } from 'better-sqlite3';
import type { AppName } from '../model/names.ts';

const ROWS = { INSERT: ['NEW'], UPDATE: ['OLD', 'NEW'], DELETE: ['OLD'] };

/**
 * Tells `listener` of each write to those tables, each of which is given with the SQL for the app of a `row`. NULL stands
 * for all apps. The call comes in the middle of the write, so `listener` must not use the database.
 * The triggers are temporary, and so are no part of the stored format. A database has one listener.
 */
export function watchTables(
  db: Database,
  tables: Readonly<Record<string, string>>,
  listener: (app: AppName | undefined) => void,
): void {
  db.function('changed', (app) => listener((app as AppName | null) ?? undefined));
  for (const [table, appOfRow] of Object.entries(tables))
    for (const [write, rows] of Object.entries(ROWS)) {
      const calls = rows.map((row) => `SELECT changed(${appOfRow.replace('row.', `${row}.`)});`).join(' ');
      db.exec(
        `CREATE TEMP TRIGGER IF NOT EXISTS ${table}_${write} AFTER ${write} ON main.${table} BEGIN ${calls} END`,
      );
    }
}
