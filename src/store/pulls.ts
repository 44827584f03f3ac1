import type { Rows } from '../model/lifecycle.ts';
import { Table } from './table.ts';

/** When Berth last pulled each image, by the image's id. */
export class PullTable extends Table {
  static readonly rows: Rows[] = [{ table: 'pulls', serverRestore: 'bring-back' }];

  timeOf(id: string): number | undefined {
    return this.sql<number>('SELECT pulled_at FROM pulls WHERE image = ?').pluck().get(id);
  }

  note(id: string): void {
    this.sql('INSERT OR REPLACE INTO pulls VALUES (?, ?)').run(id, Date.now());
  }
}
