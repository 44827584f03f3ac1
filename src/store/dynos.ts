import type { Formation } from '../model/dynos.ts';
import type { Rows } from '../model/lifecycle.ts';
import { HISTORY, NOT_FOR_PREVIEWS, WITH_APP } from '../model/lifecycle.ts';
import type { AppName } from '../model/names.ts';
import type { WantedDyno } from '../model/release.ts';
import { Table } from './table.ts';

/** The containers that should run, and the scale that the next release starts with. */
export class DynoTable extends Table {
  static readonly rows: Rows[] = [
    { table: 'dynos', ...HISTORY },
    { table: 'formations', ...NOT_FOR_PREVIEWS, ...WITH_APP },
  ];

  replace(app: AppName, dynos: readonly WantedDyno[]): void {
    this.sql('DELETE FROM dynos WHERE app = ?').run(app);
    for (const { type, index, rollout, release } of dynos)
      this.sql('INSERT INTO dynos VALUES (?, ?, ?, ?, ?)').run(app, type, index, rollout, release);
  }

  formation(app: AppName): Formation {
    return new Map(
      this.sql<[string, number]>('SELECT type, quantity FROM formations WHERE app = ? ORDER BY type')
        .raw()
        .all(app),
    );
  }

  setFormation(app: AppName, formation: Formation): void {
    this.sql('DELETE FROM formations WHERE app = ?').run(app);
    for (const [type, quantity] of formation)
      this.sql('INSERT INTO formations VALUES (?, ?, ?)').run(app, type, quantity);
  }
}
