import type { Rows } from '../../model/lifecycle.ts';
import { HISTORY } from '../../model/lifecycle.ts';
import { LIMITS } from '../../model/limits.ts';
import type { AppName } from '../../model/names.ts';
import { Table } from '../../store/table.ts';

export interface CronRun {
  job: string;
  startedAt: number;
  endedAt: number;
  exitCode: number;
  /** Why it did not run to its end. */
  problem: string | null;
}

export class CronRunTable extends Table {
  static readonly rows: Rows[] = [{ table: 'cron_runs', ...HISTORY }];

  /** Newest first. */
  of(app: AppName, job: string): CronRun[] {
    return this.sql<CronRun>(
      `SELECT job, started_at AS startedAt, ended_at AS endedAt, exit_code AS exitCode, problem
       FROM cron_runs WHERE app = ? AND job = ? ORDER BY id DESC`,
    ).all(app, job);
  }

  /** The runs of the app's jobs that are not among `jobs` are dropped. */
  add(app: AppName, run: CronRun, jobs: readonly string[]): void {
    this.db.transaction(() => {
      this.sql(
        'INSERT INTO cron_runs SELECT NULL, name, :job, :startedAt, :endedAt, :exitCode, :problem FROM apps WHERE name = :app',
      ).run({ ...run, app });
      this.sql(
        `DELETE FROM cron_runs WHERE app = :app AND (job NOT IN (SELECT value FROM json_each(:jobs)) OR job = :job
         AND id NOT IN (SELECT id FROM cron_runs WHERE app = :app AND job = :job ORDER BY id DESC LIMIT :kept))`,
      ).run({ app, job: run.job, jobs: JSON.stringify(jobs), kept: LIMITS.cronRuns });
    })();
  }
}
