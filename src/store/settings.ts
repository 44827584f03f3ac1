import type { Rows } from '../model/lifecycle.ts';
import type { AppName } from '../model/names.ts';
import type { Setting } from '../model/settings.ts';
import { Table } from './table.ts';

/** The values of settings. An app of undefined means the whole server. */
export class SettingTable extends Table {
  /** Each setting says what becomes of its own row. */
  static readonly rows: Rows[] = [];

  get(app: AppName | undefined, { name }: Setting): string | undefined {
    const select = this.sql<string>("SELECT value FROM properties WHERE coalesce(app, '') = ? AND name = ?");
    return select.pluck().get(app ?? '', name);
  }

  /** The value in effect: the app's, the server's or the default. */
  computed<Value>(app: AppName | undefined, setting: Setting<Value>): Value {
    return setting.read(this.computedText(app, setting));
  }

  /** The same, as it is stored and shown. */
  computedText(app: AppName | undefined, setting: Setting): string | undefined {
    return this.get(app, setting) ?? this.get(undefined, setting) ?? setting.fallback;
  }

  set(app: AppName | undefined, { name }: Setting, value: string | undefined): void {
    if (value === undefined)
      this.sql('DELETE FROM properties WHERE app IS ? AND name = ?').run(app ?? null, name);
    else this.sql('INSERT OR REPLACE INTO properties VALUES (?, ?, ?)').run(app ?? null, name, value);
  }

  isSetAnywhere({ name }: Setting): boolean {
    return this.sql('SELECT 1 FROM properties WHERE name = ? LIMIT 1').get(name) !== undefined;
  }

  /** Of a setting whose value is words with commas between. */
  list(app: AppName | undefined, setting: Setting): string[] {
    return this.computedText(app, setting)?.split(',').filter(Boolean) ?? [];
  }

  /** The apps that have that value, or list it, and an empty name if the server has it. */
  holders({ name }: Setting, value: string): string[] {
    const select = this.sql<string>(
      "SELECT coalesce(app, '') FROM properties WHERE name = ? AND instr(',' || value || ',', ',' || ? || ',') ORDER BY 1",
    );
    return select.pluck().all(name, value);
  }
}
