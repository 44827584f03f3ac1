import type { Database, Generation } from '../model/databases.ts';
import type { AppName } from '../model/names.ts';
import { Table } from './table.ts';

export interface Link {
  app: AppName;
  /** It is the app's previews that reach the database, and not the app. */
  forPreviews: boolean;
}

const SELECT = `SELECT id, generation, kind, name, password, reference, image, memory_bytes AS memoryBytes,
  shared_memory_bytes AS sharedMemoryBytes, stopped, created_at AS createdAt, schedule, dumps_kept AS dumpsKept,
  dumped_at AS dumpedAt, dump_problem AS dumpProblem FROM databases`;

const REACHERS = `SELECT database, app FROM database_links WHERE NOT for_previews
  UNION SELECT database, previews.app FROM database_links JOIN previews ON parent = database_links.app WHERE for_previews`;

export class DatabaseTable extends Table {
  find(id: string): Database | undefined {
    return this.sql<Database>(`${SELECT} WHERE id = ?`).all(id).map(toDatabase)[0];
  }

  all(): Database[] {
    return this.sql<Database>(`${SELECT} ORDER BY id`).all().map(toDatabase);
  }

  add(database: Database): void {
    this.sql(
      `INSERT INTO databases VALUES (:id, :generation, :kind, :name, :password, :reference, :image, :memoryBytes,
       :sharedMemoryBytes, :stopped, :createdAt, :schedule, :dumpsKept, :dumpedAt, :dumpProblem)`,
    ).run({ ...database, stopped: Number(database.stopped) });
  }

  update(
    id: string,
    changes: Partial<
      Pick<
        Database,
        | 'generation'
        | 'reference'
        | 'image'
        | 'stopped'
        | 'schedule'
        | 'dumpsKept'
        | 'dumpedAt'
        | 'dumpProblem'
      >
    >,
  ): void {
    const known = this.find(id);
    if (!known) return;
    const wanted = { ...known, ...changes };
    this.sql(
      `UPDATE databases SET generation = :generation, reference = :reference, image = :image, stopped = :stopped,
       schedule = :schedule, dumps_kept = :dumpsKept, dumped_at = :dumpedAt, dump_problem = :dumpProblem WHERE id = :id`,
    ).run({ ...wanted, stopped: Number(wanted.stopped) });
  }

  remove(id: string): void {
    this.sql('DELETE FROM databases WHERE id = ?').run(id);
  }

  linksOf(id: string): Link[] {
    return this.sql<Link>(
      'SELECT app, for_previews AS forPreviews FROM database_links WHERE database = ? ORDER BY app',
    )
      .all(id)
      .map((link) => ({ ...link, forPreviews: Boolean(link.forPreviews) }));
  }

  setLink(id: string, { app, forPreviews }: Link, isLinked: boolean): void {
    const change = isLinked
      ? 'INSERT OR IGNORE INTO database_links VALUES (?, ?, ?)'
      : 'DELETE FROM database_links WHERE database = ? AND app = ? AND for_previews = ?';
    this.sql(change).run(id, app, Number(forPreviews));
  }

  appsThatReach(id: string): AppName[] {
    return this.sql<AppName>(`SELECT app FROM (${REACHERS}) WHERE database = ?`).pluck().all(id);
  }

  reachedBy(app: AppName): Database[] {
    return this.sql<Database>(
      `${SELECT} WHERE id IN (SELECT database FROM (${REACHERS}) WHERE app = ?) ORDER BY id`,
    )
      .all(app)
      .map(toDatabase);
  }

  /** Files are deleted only if they are listed here, and never because nothing else names them. */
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

function toDatabase(row: Database): Database {
  return { ...row, stopped: Boolean(row.stopped) };
}
