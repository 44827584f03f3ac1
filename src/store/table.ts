import type { Database, Statement } from 'better-sqlite3';
import type { Rows } from '../model/lifecycle.ts';

/** A class that reads and writes some tables. It has to say what becomes of their rows. */
export interface TableClass<Instance extends Table = Table> {
  readonly rows: readonly Rows[];
  new (db: Database): Instance;
}

export abstract class Table {
  private readonly statements = new Map<string, Statement<unknown[], unknown>>();

  constructor(protected readonly db: Database) {}

  /** Prepared once. Values are always bound, never part of `text`. */
  protected sql<Row = unknown>(text: string): Statement<unknown[], Row> {
    const statement = this.statements.get(text) ?? this.db.prepare(text);
    this.statements.set(text, statement);
    return statement as Statement<unknown[], Row>;
  }

  /** Runs both statements as one change: `clear` with `key`, and then `insert` once for each list of values. */
  protected replaceRows(
    [clear, ...key]: [sql: string, ...key: unknown[]],
    insert: string,
    rows: readonly (readonly unknown[])[],
  ): void {
    this.db.transaction(() => {
      this.sql(clear).run(...key);
      for (const values of rows) this.sql(insert).run(...values);
    })();
  }

  /** For a query whose one column holds JSON. */
  protected json<Value>(text: string, ...values: unknown[]): Value[] {
    const rows = this.sql<string>(text)
      .pluck()
      .all(...values);
    return rows.map((row) => JSON.parse(row));
  }
}
