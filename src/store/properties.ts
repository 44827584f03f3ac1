import type { AppName } from '../model/names.ts';
import type { PropertyValue } from '../model/properties.ts';
import { PROPERTIES, type Property, type PropertyName } from '../model/properties.ts';
import type { Parser } from '../model/property-values.ts';
import { Table } from './table.ts';

/** An app of undefined means the whole server. */
export class PropertyTable extends Table {
  get(app: AppName | undefined, name: PropertyName): string | undefined {
    const select = this.sql<string>("SELECT value FROM properties WHERE coalesce(app, '') = ? AND name = ?");
    return select.pluck().get(app ?? '', name);
  }

  /** The value in effect: the app's, the server's or the default. */
  computed<Name extends PropertyName>(app: AppName | undefined, name: Name): PropertyValue<Name> {
    const [text, { parse }] = [this.computedText(app, name), PROPERTIES[name] as Property];
    return (
      text !== undefined && 'read' in parse ? (parse as Parser<unknown>).read(text) : text
    ) as PropertyValue<Name>;
  }

  /** The same, as it is stored and shown. */
  computedText(app: AppName | undefined, name: PropertyName): string | undefined {
    return this.get(app, name) ?? this.get(undefined, name) ?? (PROPERTIES[name] as Property).fallback;
  }

  set(app: AppName | undefined, name: PropertyName, value: string | undefined): void {
    if (value === undefined)
      this.sql('DELETE FROM properties WHERE app IS ? AND name = ?').run(app ?? null, name);
    else this.sql('INSERT OR REPLACE INTO properties VALUES (?, ?, ?)').run(app ?? null, name, value);
  }

  /** Of an internal property whose value is JSON. */
  json<Value>(app: AppName | undefined, name: PropertyName): Value | undefined {
    const text = this.get(app, name);
    return text === undefined ? text : JSON.parse(text);
  }

  /** An empty list is as good as unset. */
  setJson(app: AppName | undefined, name: PropertyName, value: object): void {
    this.set(app, name, Array.isArray(value) && value.length === 0 ? undefined : JSON.stringify(value));
  }

  isSetAnywhere(name: PropertyName): boolean {
    return this.sql('SELECT 1 FROM properties WHERE name = ? LIMIT 1').get(name) !== undefined;
  }

  /** Of a property whose value is words with commas between. */
  list(app: AppName | undefined, name: PropertyName): string[] {
    return this.computedText(app, name)?.split(',').filter(Boolean) ?? [];
  }

  /** The apps that have that value, or list it, and an empty name if the server has it. */
  holders(name: PropertyName, value: string): string[] {
    const select = this.sql<string>(
      "SELECT coalesce(app, '') FROM properties WHERE name = ? AND instr(',' || value || ',', ',' || ? || ',') ORDER BY 1",
    );
    return select.pluck().all(name, value);
  }
}
