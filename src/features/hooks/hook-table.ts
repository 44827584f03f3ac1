import type { Rows } from '../../model/lifecycle.ts';
import { CREDENTIAL } from '../../model/lifecycle.ts';
import type { AppName } from '../../model/names.ts';
import { Table } from '../../store/table.ts';

export interface Hook {
  app: AppName;
  /** The end of its URL. Not the app's name, so that the URL outlives a rename and tells strangers nothing. */
  id: string;
  /** Not hashed, as GitHub's signature is checked with it. */
  secret: string;
}

export class HookTable extends Table {
  static readonly rows: Rows[] = [{ table: 'hooks', ...CREDENTIAL }];

  of(app: AppName): Hook | undefined {
    return this.sql<Hook>('SELECT * FROM hooks WHERE app = ?').get(app);
  }

  withId(id: string): Hook | undefined {
    return this.sql<Hook>('SELECT * FROM hooks WHERE id = ?').get(id);
  }

  set(hook: Hook): void {
    this.sql('INSERT OR REPLACE INTO hooks VALUES (:app, :id, :secret)').run(hook);
  }

  remove(app: AppName): void {
    this.sql('DELETE FROM hooks WHERE app = ?').run(app);
  }
}
