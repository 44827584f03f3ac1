import type { Rows } from '../../model/lifecycle.ts';
import { INHERITED, WITH_APP } from '../../model/lifecycle.ts';
import type { AppName } from '../../model/names.ts';
import type { ResourceSetting } from '../../model/resources.ts';
import { Table } from '../../store/table.ts';

export class ResourceTable extends Table {
  static readonly rows: Rows[] = [{ table: 'resources', ...INHERITED, preview: 'add', ...WITH_APP }];

  of(app: AppName): ResourceSetting[] {
    return this.sql<ResourceSetting>(
      'SELECT type, kind, resource, value FROM resources WHERE app = ? ORDER BY 1, 2, 3',
    ).all(app);
  }

  replace(app: AppName, settings: readonly ResourceSetting[]): void {
    this.db.transaction(() => {
      this.sql('DELETE FROM resources WHERE app = ?').run(app);
      for (const setting of settings)
        this.sql('INSERT INTO resources VALUES (:app, :type, :kind, :resource, :value)').run({
          app,
          ...setting,
        });
    })();
  }
}
