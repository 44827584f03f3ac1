import { randomBytes } from 'node:crypto';
import type { Rows } from '../model/lifecycle.ts';
import { HISTORY } from '../model/lifecycle.ts';
import type { AppName } from '../model/names.ts';
import { Table } from './table.ts';

export class LogFolderTable extends Table {
  static readonly rows: Rows[] = [{ table: 'log_folders', ...HISTORY }];

  /** An app gets its folder's name when that is first asked for. Undefined if there is no such app. */
  of(app: AppName): string | undefined {
    const known = this.sql<string>('SELECT folder FROM log_folders WHERE app = ?').pluck().get(app);
    return (
      known ??
      this.sql<string>('INSERT INTO log_folders SELECT name, ? FROM apps WHERE name = ? RETURNING folder')
        .pluck()
        .all(`${app}.${randomBytes(4).toString('hex')}`, app)[0]
    );
  }

  appOf(folder: string): AppName | undefined {
    return this.sql<AppName>('SELECT app FROM log_folders WHERE folder = ?').pluck().get(folder);
  }

  all(): { app: AppName; folder: string }[] {
    return this.sql<{ app: AppName; folder: string }>('SELECT * FROM log_folders').all();
  }
}
