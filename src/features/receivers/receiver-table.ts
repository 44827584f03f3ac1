import type { Rows } from '../../model/lifecycle.ts';
import { WITH_APP } from '../../model/lifecycle.ts';
import { Table } from '../../store/table.ts';
import type { Purpose, Receiver } from './receiver.ts';

export class ReceiverTable extends Table {
  static readonly rows: Rows[] = [
    {
      table: 'receivers',
      clone: 'skip',
      preview: 'drop',
      restore: 'keep-current',
      title: 'alerts and drains',
      ...WITH_APP,
    },
  ];

  /** Oldest first. */
  all(purpose: Purpose): Receiver[] {
    return this.sql<Pick<Receiver, 'id' | 'app'> & { receiver: string }>(
      'SELECT id, app, receiver FROM receivers WHERE purpose = ? ORDER BY rowid',
    )
      .all(purpose)
      .map(({ receiver, ...keys }) => ({ ...JSON.parse(receiver), ...keys }));
  }

  add(purpose: Purpose, { id, app, ...rest }: Receiver): void {
    this.sql('INSERT INTO receivers VALUES (?, ?, ?, ?)').run(id, purpose, app, JSON.stringify(rest));
  }

  remove(id: string): void {
    this.sql('DELETE FROM receivers WHERE id = ?').run(id);
  }
}
