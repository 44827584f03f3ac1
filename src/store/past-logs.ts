import type { Rows } from '../model/lifecycle.ts';
import { HISTORY } from '../model/lifecycle.ts';
import type { LogLine } from '../model/log-lines.ts';
import type { AppName } from '../model/names.ts';
import { Table } from './table.ts';

/** `failed` is from the last deploy that failed. `ended` is what format 6 kept of retired containers, until it is moved to the app's log. */
export type PastKind = 'ended' | 'failed';

/** The last lines of containers that are gone. */
export class PastLogTable extends Table {
  static readonly rows: Rows[] = [{ table: 'past_logs', ...HISTORY }];

  /** One list for each container, oldest first. */
  of(app: AppName, kind: PastKind): LogLine[][] {
    const select = this.sql<string>('SELECT lines FROM past_logs WHERE app = ? AND kind = ? ORDER BY id');
    return select
      .pluck()
      .all(app, kind)
      .map((json) => JSON.parse(json));
  }

  setFailed(app: AppName, container: { id: string; type: string }, lines: readonly LogLine[]): void {
    this.db.transaction(() => {
      this.remove(app, 'failed');
      this.sql(
        `INSERT INTO past_logs (app, kind, type, container, lines) SELECT name, 'failed', ?, ?, ? FROM apps WHERE name = ?`,
      ).run(container.type, container.id, JSON.stringify(lines), app);
    })();
  }

  remove(app: AppName, kind: PastKind): void {
    this.sql('DELETE FROM past_logs WHERE app = ? AND kind = ?').run(app, kind);
  }
}
