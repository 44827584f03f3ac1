import type { Rows } from '../model/lifecycle.ts';
import { HISTORY } from '../model/lifecycle.ts';
import { LIMITS } from '../model/limits.ts';
import type { AppName } from '../model/names.ts';
import { Table } from './table.ts';

export type BuildStatus = 'running' | 'succeeded' | 'failed' | 'cancelled' | 'interrupted';

/** One attempt to deploy new code. */
export interface BuildRecord {
  app: AppName;
  number: number;
  source: string;
  author: string;
  status: BuildStatus;
  startedAt: number;
  endedAt: number | null;
  release: number | null;
}

export class BuildTable extends Table {
  static readonly rows: Rows[] = [{ table: 'builds', ...HISTORY }];

  /** Newest first. */
  all(app: AppName): BuildRecord[] {
    return this.sql<BuildRecord>(
      `SELECT app, number, source, author, status, started_at AS startedAt, ended_at AS endedAt, release
       FROM builds WHERE app = ? ORDER BY number DESC`,
    ).all(app);
  }

  output(app: AppName, number: number): string | undefined {
    return this.sql<string>('SELECT output FROM builds WHERE app = ? AND number = ?')
      .pluck()
      .get(app, number);
  }

  /** Returns its number. */
  begin(app: AppName, source: string, author: string): number {
    const insert = this.sql<number>(
      `INSERT INTO builds (app, number, source, author, status, started_at)
       SELECT :app, coalesce(max(number), 0) + 1, :source, :author, 'running', :now
       FROM builds WHERE app = :app RETURNING number`,
    );
    return insert.pluck().get({ app, source, author, now: Date.now() }) as number;
  }

  /** Also drops the app's oldest records. */
  end(
    app: AppName,
    number: number,
    result: { status: BuildStatus; release: number | null; output: string },
  ): void {
    this.db.transaction(() => {
      this.sql(
        `UPDATE builds SET status = :status, release = :release, output = :output, ended_at = :now
         WHERE app = :app AND number = :number`,
      ).run({ ...result, app, number, now: Date.now() });
      this.sql('DELETE FROM builds WHERE app = ? AND number <= ?').run(app, number - LIMITS.builds.kept);
    })();
  }

  remove(app: AppName, number: number): void {
    this.sql('DELETE FROM builds WHERE app = ? AND number = ?').run(app, number);
  }

  /** For the daemon's start, when none can be running. */
  markInterrupted(): void {
    this.sql("UPDATE builds SET status = 'interrupted' WHERE status = 'running'").run();
  }
}
