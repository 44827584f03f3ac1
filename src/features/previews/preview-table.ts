import type { Rows } from '../../model/lifecycle.ts';
import { HISTORY } from '../../model/lifecycle.ts';
import type { AppName } from '../../model/names.ts';
import { Table } from '../../store/table.ts';

/** An app that runs one ref of another app's repository. */
export interface Preview {
  app: AppName;
  parent: AppName;
  ref: string;
  pushedAt: number;
}

const SELECT = 'SELECT app, parent, ref, pushed_at AS pushedAt FROM preview_pushes JOIN apps ON name = app';

export class PreviewTable extends Table {
  static readonly rows: Rows[] = [{ table: 'preview_pushes', ...HISTORY }];

  find(app: AppName): Preview | undefined {
    return this.sql<Preview>(`${SELECT} WHERE app = ?`).get(app);
  }

  of(parent: AppName): Preview[] {
    return this.sql<Preview>(`${SELECT} WHERE parent = ? ORDER BY app`).all(parent);
  }

  all(): Preview[] {
    return this.sql<Preview>(`${SELECT} ORDER BY app`).all();
  }

  notePush(app: AppName): void {
    this.sql('INSERT OR REPLACE INTO preview_pushes VALUES (?, ?)').run(app, Date.now());
  }
}
