import type { Rows } from '../model/lifecycle.ts';
import type { AppName } from '../model/names.ts';
import { Table } from './table.ts';

/** Work that has begun, and that has to be finished or undone whatever happens. */
export interface StoredOperation<Record = unknown> {
  id: number;
  kind: string;
  /** For people, such as "The restore of shop". */
  title: string;
  apps: AppName[];
  /** What its kind needs in order to finish it. */
  record: Record;
}

export class OperationTable extends Table {
  static readonly rows: Rows[] = [{ table: 'operations', serverRestore: 'not-backed-up' }];

  all(): StoredOperation[] {
    return this.sql<{ id: number; operation: string }>('SELECT * FROM operations ORDER BY id')
      .all()
      .map(({ id, operation }) => ({ ...JSON.parse(operation), id }));
  }

  add(operation: Omit<StoredOperation, 'id'>): number {
    const insert = this.sql('INSERT INTO operations (operation) VALUES (?)');
    return Number(insert.run(JSON.stringify(operation)).lastInsertRowid);
  }

  update({ id, ...operation }: StoredOperation): void {
    this.sql('UPDATE operations SET operation = ? WHERE id = ?').run(JSON.stringify(operation), id);
  }

  remove(id: number): void {
    this.sql('DELETE FROM operations WHERE id = ?').run(id);
  }
}
