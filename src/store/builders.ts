import type { AddedBuilder } from '../model/builders.ts';
import type { Rows } from '../model/lifecycle.ts';
import { Table } from './table.ts';

type Row = Omit<AddedBuilder, 'markers'> & { markers: string };

export class BuilderTable extends Table {
  static readonly rows: Rows[] = [{ table: 'builders', serverRestore: 'bring-back' }];

  all(): AddedBuilder[] {
    const rows = this.sql<Row>('SELECT * FROM builders ORDER BY name').all();
    return rows.map((row) => ({ ...row, markers: JSON.parse(row.markers) }));
  }

  set(builder: AddedBuilder): void {
    this.sql(
      'INSERT OR REPLACE INTO builders VALUES (:name, :reference, :image, :markers, :template, :procfile)',
    ).run({
      ...builder,
      markers: JSON.stringify(builder.markers),
    });
  }

  remove(name: string): void {
    this.sql('DELETE FROM builders WHERE name = ?').run(name);
  }
}
