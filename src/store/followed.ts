import type { FollowedSource } from '../model/followed.ts';
import type { Rows } from '../model/lifecycle.ts';
import { NOT_FOR_PREVIEWS, WITH_APP } from '../model/lifecycle.ts';
import type { AppName } from '../model/names.ts';
import { Table } from './table.ts';

export class FollowedTable extends Table {
  static readonly rows: Rows[] = [{ table: 'upstreams', ...NOT_FOR_PREVIEWS, ...WITH_APP }];

  of(app: AppName): FollowedSource | undefined {
    const json = this.sql<string>('SELECT upstream FROM upstreams WHERE app = ?').pluck().get(app);
    return json === undefined ? undefined : JSON.parse(json);
  }

  set(app: AppName, followed: FollowedSource | undefined): void {
    if (followed)
      this.sql('INSERT OR REPLACE INTO upstreams VALUES (?, ?)').run(app, JSON.stringify(followed));
    else this.sql('DELETE FROM upstreams WHERE app = ?').run(app);
  }
}
