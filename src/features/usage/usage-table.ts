import type { Rows } from '../../model/lifecycle.ts';
import { HISTORY } from '../../model/lifecycle.ts';
import type { AppName } from '../../model/names.ts';
import { sumOf, type Tally } from '../../model/tally.ts';
import { Table } from '../../store/table.ts';

/** Each row is one app's tally for the `stepMs` that begin at `at`. */
export class UsageTable extends Table {
  static readonly rows: Rows[] = [{ table: 'usage', ...HISTORY }];

  find(app: AppName, stepMs: number, at: number): Tally | undefined {
    const select = this.sql<string>('SELECT tally FROM usage WHERE step_ms = ? AND at = ? AND app = ?');
    const json = select.pluck().get(stepMs, at, app);
    return json === undefined ? undefined : JSON.parse(json);
  }

  add(app: AppName, stepMs: number, at: number, tally: Tally): void {
    const sum = JSON.stringify(sumOf(this.find(app, stepMs, at), tally));
    this.sql('INSERT INTO usage VALUES (?, ?, ?, ?) ON CONFLICT DO UPDATE SET tally = excluded.tally').run(
      stepMs,
      at,
      app,
      sum,
    );
  }

  dropBefore(stepMs: number, at: number): void {
    this.sql('DELETE FROM usage WHERE step_ms = ? AND at < ?').run(stepMs, at);
  }
}
