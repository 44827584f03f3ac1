import type { Rows } from '../model/lifecycle.ts';
import { CREDENTIAL } from '../model/lifecycle.ts';
import type { AppName, KeyName } from '../model/names.ts';
import { Table } from './table.ts';

export class GrantTable extends Table {
  static readonly rows: Rows[] = [{ table: 'grants', ...CREDENTIAL }];

  /** Undefined for an administrator's key. A limited key whose apps are all gone stays limited. */
  appsOf(key: KeyName): AppName[] | undefined {
    if (!this.sql<number>('SELECT limited FROM ssh_keys WHERE name = ?').pluck().get(key)) return undefined;
    return this.sql<AppName>('SELECT app FROM grants WHERE key = ? ORDER BY app').pluck().all(key);
  }

  keysOf(app: AppName): KeyName[] {
    return this.sql<KeyName>('SELECT key FROM grants WHERE app = ? ORDER BY key').pluck().all(app);
  }

  set(key: KeyName, apps: readonly AppName[] | undefined): void {
    this.db.transaction(() => {
      this.sql('UPDATE ssh_keys SET limited = ? WHERE name = ?').run(Number(apps !== undefined), key);
      this.sql('DELETE FROM grants WHERE key = ?').run(key);
      for (const app of new Set(apps)) this.sql('INSERT INTO grants VALUES (?, ?)').run(key, app);
    })();
  }
}
