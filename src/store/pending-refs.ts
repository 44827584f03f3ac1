import type { Rows } from '../model/lifecycle.ts';
import { WITH_APP } from '../model/lifecycle.ts';
import type { AppName } from '../model/names.ts';
import { Table } from './table.ts';

/** A branch that has to move to the commit of a release that is live. */
export interface PendingRef {
  branch: string;
  commit: string;
  /** The commits at which the push's history was cut, if it came from a shallow clone. */
  cuts: string[];
}

export class PendingRefTable extends Table {
  static readonly rows: Rows[] = [
    { table: 'pending_refs', clone: 'drop', preview: 'drop', restore: 'bring-back', ...WITH_APP },
  ];

  of(app: AppName): PendingRef | undefined {
    return this.json<PendingRef>('SELECT ref FROM pending_refs WHERE app = ?', app)[0];
  }

  set(app: AppName, ref: PendingRef | undefined): void {
    if (ref) this.sql('INSERT OR REPLACE INTO pending_refs VALUES (?, ?)').run(app, JSON.stringify(ref));
    else this.sql('DELETE FROM pending_refs WHERE app = ?').run(app);
  }
}
