import type { Rows } from '../model/lifecycle.ts';
import { HISTORY } from '../model/lifecycle.ts';
import { LIMITS } from '../model/limits.ts';
import type { AppName } from '../model/names.ts';
import type { Failure } from '../model/tasks.ts';
import { Table } from './table.ts';

/** The tests that have passed, each by a hash of all that it depends on, and where each app's last build failed. */
export class TestResultTable extends Table {
  static readonly rows: Rows[] = [
    { table: 'passed_tests', serverRestore: 'bring-back' },
    { table: 'build_failures', ...HISTORY },
  ];

  hasPassed(hash: string): boolean {
    return this.sql('SELECT 1 FROM passed_tests WHERE hash = ?').get(hash) !== undefined;
  }

  notePass(hash: string): void {
    const { lastInsertRowid } = this.sql('INSERT OR REPLACE INTO passed_tests (hash) VALUES (?)').run(hash);
    this.sql('DELETE FROM passed_tests WHERE id <= ?').run(Number(lastInsertRowid) - LIMITS.passedTests);
  }

  failureOf(app: AppName): Failure | undefined {
    const json = this.sql<string>('SELECT failure FROM build_failures WHERE app = ?').pluck().get(app);
    return json === undefined ? json : JSON.parse(json);
  }

  setFailure(app: AppName, failure: Failure | undefined): void {
    if (failure)
      this.sql('INSERT OR REPLACE INTO build_failures VALUES (?, ?)').run(app, JSON.stringify(failure));
    else this.sql('DELETE FROM build_failures WHERE app = ?').run(app);
  }
}
