import type { Rows } from '../../model/lifecycle.ts';
import { EXCLUSIVE } from '../../model/lifecycle.ts';
import type { AppName, Hostname } from '../../model/names.ts';
import type { PathRoute } from '../../model/path-routes.ts';
import { Table } from '../../store/table.ts';

export class PathRouteTable extends Table {
  static readonly rows: Rows[] = [{ table: 'path_routes', ...EXCLUSIVE }];

  of(app: AppName): PathRoute[] {
    return this.sql<PathRoute>('SELECT hostname, prefix FROM path_routes WHERE app = ? ORDER BY 1, 2').all(
      app,
    );
  }

  on(hostname: Hostname): (PathRoute & { app: AppName })[] {
    return this.sql<PathRoute & { app: AppName }>(
      'SELECT * FROM path_routes WHERE hostname = ? ORDER BY prefix',
    ).all(hostname);
  }

  add(app: AppName, { hostname, prefix }: PathRoute): void {
    this.sql('INSERT OR IGNORE INTO path_routes VALUES (?, ?, ?)').run(hostname, prefix, app);
  }

  /** Whether the app had it. */
  remove(app: AppName, { hostname, prefix }: PathRoute): boolean {
    return (
      this.sql('DELETE FROM path_routes WHERE hostname = ? AND prefix = ? AND app = ?').run(
        hostname,
        prefix,
        app,
      ).changes > 0
    );
  }
}
