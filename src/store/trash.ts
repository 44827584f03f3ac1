import type { Rows } from '../model/lifecycle.ts';
import type { TrashItem } from '../model/trash.ts';
import { Table } from './table.ts';

export class TrashTable extends Table {
  static readonly rows: Rows[] = [{ table: 'trash', serverRestore: 'not-backed-up' }];

  /** Newest first. */
  all(): TrashItem[] {
    return this.sql<string>('SELECT item FROM trash ORDER BY rowid DESC')
      .pluck()
      .all()
      .map((json) => JSON.parse(json));
  }

  images(): string[] {
    return this.sql<string>("SELECT value FROM trash, json_each(item, '$.images')").pluck().all();
  }

  set(item: TrashItem): void {
    this.sql('INSERT INTO trash VALUES (?, ?) ON CONFLICT DO UPDATE SET item = excluded.item').run(
      item.id,
      JSON.stringify(item),
    );
  }

  remove(id: string): void {
    this.sql('DELETE FROM trash WHERE id = ?').run(id);
  }
}
