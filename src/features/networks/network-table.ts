import type { Rows } from '../../model/lifecycle.ts';
import { Table } from '../../store/table.ts';

export class NetworkTable extends Table {
  static readonly rows: Rows[] = [{ table: 'networks', serverRestore: 'bring-back' }];

  all(): string[] {
    return this.sql<string>('SELECT name FROM networks ORDER BY name').pluck().all();
  }

  add(name: string): void {
    this.sql('INSERT INTO networks VALUES (?)').run(name);
  }

  remove(name: string): void {
    this.sql('DELETE FROM networks WHERE name = ?').run(name);
  }
}
