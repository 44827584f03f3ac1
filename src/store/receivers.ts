import type { Purpose, Receiver } from '../model/receivers.ts';
import { Table } from './table.ts';

export class ReceiverTable extends Table {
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
