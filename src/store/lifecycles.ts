import { isDeepStrictEqual } from 'node:util';
import type { AppRows, Rows, ServerRows } from '../model/lifecycle.ts';
import { WITH_APP } from '../model/lifecycle.ts';
import type { AppName } from '../model/names.ts';
import type { Settings } from '../model/settings.ts';
import type { TableClass } from './table.ts';
import { Table } from './table.ts';

/** What a restore has to tell the user. */
export interface RestoreNotes {
  /** The titles of what stays as it is today, and was different when it was saved. */
  kept: string[];
  /** The titles of what grants access or sends data elsewhere, and came back with an app that was gone. */
  returned: string[];
  hadCredentials: boolean;
}

/** Copies and restores an app's state, as the owner of each table and setting has declared. */
export class Lifecycles extends Table {
  /** By what was declared, so that declaring it twice does no harm. */
  private readonly declared = new Map<object, Rows>();

  declare(tables: readonly TableClass[], settings: readonly Settings[]): void {
    for (const table of tables) for (const rows of table.rows) this.declared.set(rows, rows);
    for (const each of settings.flatMap((group) => Object.values(group)))
      if (each.only !== 'global')
        this.declared.set(each, {
          ...each,
          ...WITH_APP,
          table: 'properties',
          where: `name = '${each.name}'`,
        });
  }

  appRows(): AppRows[] {
    return [...this.declared.values()].filter((rows) => 'clone' in rows);
  }

  serverRows(): ServerRows[] {
    return [...this.declared.values()].filter((rows) => 'serverRestore' in rows);
  }

  /** `source` may be a backup's. */
  clone(from: AppName, to: AppName, source: Lifecycles = this): void {
    const replaced = this.appRows().filter(({ clone }) => clone !== 'skip');
    const copied = replaced.filter(({ clone }) => clone === 'copy');
    this.clear(replaced, to);
    this.copy(copied, source, from, to);
  }

  shareWithPreview(parent: AppName, preview: AppName): void {
    const shared = this.appRows().filter((rows) => rows.preview !== 'drop');
    this.clear(
      shared.filter((rows) => rows.preview === 'copy'),
      preview,
    );
    this.copy(shared, this, parent, preview, 'REPLACE');
  }

  /** `wasGone` says that the app did not exist until this restore, so that it has no current state to keep. */
  restore(app: AppName, saved: Lifecycles, { wasGone }: { wasGone: boolean }): RestoreNotes {
    const notes: RestoreNotes = { kept: [], returned: [], hadCredentials: false };
    const returning: AppRows[] = [];
    const opening: (AppRows & { title: string })[] = [];
    for (const rows of this.appRows()) {
      if (rows.restore === 'bring-back') returning.push(rows);
      else if (rows.restore === 'drop') this.clear([rows], app);
      else if (rows.restore === 'revoke') notes.hadCredentials ||= saved.select([rows], app).length > 0;
      else if ('title' in rows) {
        const today = this.select([rows], app);
        const then = saved.select([rows], app);
        const stays = rows.restore === 'keep-current' ? !wasGone : today.length > 0;
        if (!stays) returning.push(rows);
        if (rows.title === null || isDeepStrictEqual(today, then)) continue;
        if (stays) notes.kept.push(rows.title);
        else if (rows.restore === 'keep-current') opening.push({ ...rows, title: rows.title });
      }
    }
    this.clear(returning, app);
    this.copy(returning, saved, app, app);
    const returned = opening.filter((rows) => this.select([rows], app).length > 0).map(({ title }) => title);
    return { ...notes, kept: [...new Set(notes.kept)], returned: [...new Set(returned)] };
  }

  /** By table, the rows that go into the trash with the app. */
  trashedWith(app: AppName): Record<string, object[]> {
    const byTable: Record<string, object[]> = {};
    for (const [table, rows] of groupByTable(this.appRows().filter(({ destroy }) => destroy === 'trash')))
      byTable[table] = this.select(rows, app);
    for (const { table, trashedWithApp: condition } of this.serverRows())
      if (condition)
        byTable[table] = this.sql<object>(`SELECT * FROM ${table} WHERE ${condition} ORDER BY rowid`).all({
          app,
        });
    return byTable;
  }

  private clear(all: readonly AppRows[], app: AppName): void {
    for (const [table, rows] of groupByTable(all))
      this.sql(`DELETE FROM ${table} WHERE app = ? AND (${conditionOf(rows)})`).run(app);
  }

  /** A row whose key is taken is left out by default, since the row that has the key may be another app's. */
  private copy(
    all: readonly AppRows[],
    source: Lifecycles,
    from: AppName,
    to: AppName,
    onConflict: 'IGNORE' | 'REPLACE' = 'IGNORE',
  ): void {
    // Each table's rows are read in one query, since their order can matter.
    for (const [table, rows] of groupByTable(all))
      for (const row of source.select(rows, from)) {
        const values = Object.keys(row).map((column) => `:${column}`);
        this.sql(`INSERT OR ${onConflict} INTO ${table} VALUES (${values})`).run({ ...row, app: to });
      }
  }

  /** All of `rows` have to be of one table. */
  private select(rows: readonly AppRows[], app: AppName): object[] {
    const text = `SELECT * FROM ${rows[0]?.table} WHERE app = ? AND (${conditionOf(rows)}) ORDER BY rowid`;
    return this.sql<object>(text).all(app);
  }
}

function groupByTable(all: readonly AppRows[]): Map<string, AppRows[]> {
  const groups = new Map<string, AppRows[]>();
  for (const rows of all) groups.set(rows.table, [...(groups.get(rows.table) ?? []), rows]);
  return groups;
}

function conditionOf(rows: readonly AppRows[]): string {
  return rows.map(({ where = 'true' }) => `(${where})`).join(' OR ');
}
