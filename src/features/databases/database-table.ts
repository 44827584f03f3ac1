import { hashOf } from '../../lib/secrets.ts';
import type { Database, Generation, Login } from '../../model/databases.ts';
import type { Rows } from '../../model/lifecycle.ts';
import { EXCLUSIVE } from '../../model/lifecycle.ts';
import type { AppName } from '../../model/names.ts';
import { Table } from '../../store/table.ts';

export interface Link {
  app: AppName;
  /** It is the app's previews that reach the database, and not the app. */
  forPreviews: boolean;
  /** A read-only link has a login of its own. */
  reader?: Login | undefined;
}

type Row = Omit<Database, 'settings'> & { settings: string };

const COLUMNS: Readonly<Record<Exclude<keyof Database, 'directory'>, string>> = {
  id: 'id',
  generation: 'generation',
  kind: 'kind',
  name: 'name',
  user: 'user',
  password: 'password',
  schema: 'schema',
  reference: 'reference',
  image: 'image',
  memoryBytes: 'memory_bytes',
  sharedMemoryBytes: 'shared_memory_bytes',
  settings: 'settings',
  stopped: 'stopped',
  createdAt: 'created_at',
  filledAt: 'filled_at',
  schedule: 'schedule',
  dumpsKept: 'dumps_kept',
  dumpedAt: 'dumped_at',
  dumpProblem: 'dump_problem',
};

const SELECT = `SELECT ${Object.entries(COLUMNS).map(([field, column]) => `${column} AS ${field}`)} FROM databases`;
const SAVE = `INSERT INTO databases (${Object.values(COLUMNS)}) VALUES (${Object.keys(COLUMNS).map((field) => `:${field}`)})
  ON CONFLICT DO UPDATE SET ${Object.values(COLUMNS).map((column) => `${column} = excluded.${column}`)}`;

const REACHERS = `SELECT database, app FROM database_links WHERE NOT for_previews
  UNION SELECT database, name FROM database_links JOIN apps ON parent = database_links.app WHERE for_previews`;

export class DatabaseTable extends Table {
  static readonly rows: Rows[] = [
    {
      table: 'databases',
      serverRestore: 'bring-back',
      trashedWithApp: 'id IN (SELECT database FROM database_links WHERE app = :app)',
    },
    { table: 'database_links', ...EXCLUSIVE },
    { table: 'database_leftovers', serverRestore: 'not-backed-up' },
    { table: 'retired_passwords', serverRestore: 'merge' },
  ];

  find(id: string): Database | undefined {
    return this.sql<Row>(`${SELECT} WHERE id = ?`).all(id).map(toDatabase)[0];
  }

  all(): Database[] {
    return this.sql<Row>(`${SELECT} ORDER BY id`).all().map(toDatabase);
  }

  save(database: Database): void {
    this.sql(SAVE).run({
      ...database,
      settings: JSON.stringify(database.settings),
      stopped: Number(database.stopped),
    });
  }

  update(id: string, changes: Partial<Omit<Database, 'id'>>): void {
    const known = this.find(id);
    if (known) this.save({ ...known, ...changes });
  }

  remove(id: string): void {
    this.sql('DELETE FROM databases WHERE id = ?').run(id);
  }

  linksOf(id: string): Link[] {
    return this.sql<{ app: AppName; for_previews: number; reader: string | null }>(
      'SELECT * FROM database_links WHERE database = ? ORDER BY app',
    )
      .all(id)
      .map(({ app, for_previews, reader }) => ({
        app,
        forPreviews: Boolean(for_previews),
        reader: reader ? JSON.parse(reader) : undefined,
      }));
  }

  findLink(id: string, { app, forPreviews }: Link): Link | undefined {
    return this.linksOf(id).find((each) => each.app === app && each.forPreviews === forPreviews);
  }

  setLink(id: string, { app, forPreviews, reader }: Link, isLinked: boolean): void {
    const key = [id, app, Number(forPreviews)];
    if (isLinked)
      this.sql('INSERT OR REPLACE INTO database_links VALUES (?, ?, ?, ?)').run(
        ...key,
        reader ? JSON.stringify(reader) : null,
      );
    else
      this.sql('DELETE FROM database_links WHERE database = ? AND app = ? AND for_previews = ?').run(...key);
  }

  appsThatReach(id: string): AppName[] {
    return this.sql<AppName>(`SELECT app FROM (${REACHERS}) WHERE database = ?`).pluck().all(id);
  }

  reachedBy(app: AppName): Database[] {
    return this.sql<Row>(
      `${SELECT} WHERE id IN (SELECT database FROM (${REACHERS}) WHERE app = ?) ORDER BY id`,
    )
      .all(app)
      .map(toDatabase);
  }

  /** No restore gives that password out again. Only its hash is kept. */
  retirePassword(password: string): void {
    this.sql('INSERT OR IGNORE INTO retired_passwords VALUES (?)').run(hashOf(password));
  }

  isRetired(password: string): boolean {
    return this.sql('SELECT 1 FROM retired_passwords WHERE hash = ?').get(hashOf(password)) !== undefined;
  }

  /** Drafts, which never held the only copy of anything. Files are deleted only if they are listed here. */
  leftovers(): Generation[] {
    return this.sql<Generation>('SELECT id, generation FROM database_leftovers').all();
  }

  setLeftover({ id, generation }: Generation, isLeftover: boolean): void {
    const change = isLeftover
      ? 'INSERT OR IGNORE INTO database_leftovers VALUES (?, ?)'
      : 'DELETE FROM database_leftovers WHERE id = ? AND generation = ?';
    this.sql(change).run(id, generation);
  }
}

function toDatabase(row: Row): Database {
  return { ...row, settings: JSON.parse(row.settings), stopped: Boolean(row.stopped) };
}
