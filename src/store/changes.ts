import type { Database } from 'better-sqlite3';
import type { AppName } from '../model/names.ts';

/** Each table that routes are made from, with the call that names the app of a row. NULL stands for all apps. */
const CALLS = {
  apps: 'changed(row.name)',
  dynos: 'changed(row.app)',
  domains: 'changed(row.app)',
  path_routes: 'changed(row.app)',
  port_mappings: 'changed(row.app)',
  properties: 'changed(row.app)',
  uploaded_certificates: 'changed(row.app)',
  acme_hostnames:
    "changed((SELECT app FROM domains WHERE hostname = row.hostname AND hostname NOT LIKE '*%'))",
  settings: "changed(NULL) WHERE row.name = 'global-domains'",
};
const ROWS = { INSERT: ['NEW'], UPDATE: ['OLD', 'NEW'], DELETE: ['OLD'] };

/**
 * `listener` is called in the middle of each write that can change a route, so it must not use the database.
 * The triggers are temporary, and so are no part of the stored format.
 */
export function watchRouting(db: Database, listener: (app: AppName | undefined) => void): void {
  db.function('changed', (app) => listener((app as AppName | null) ?? undefined));
  for (const [table, call] of Object.entries(CALLS))
    for (const [write, rows] of Object.entries(ROWS)) {
      const calls = rows.map((row) => `SELECT ${call.replace('row.', `${row}.`)};`).join(' ');
      db.exec(
        `CREATE TEMP TRIGGER IF NOT EXISTS ${table}_${write} AFTER ${write} ON main.${table} BEGIN ${calls} END`,
      );
    }
}
