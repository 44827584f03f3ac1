import type { Rows } from '../model/lifecycle.ts';
import type { AppName } from '../model/names.ts';
import type { App } from '../model/release.ts';
import { Table } from './table.ts';

interface Row {
  name: AppName;
  created_at: number;
  stopped: number;
  asleep: number;
  current_release: number | null;
  locked_by: string | null;
  parent: AppName | null;
  ref: string | null;
  dynos: string;
}

const SELECT = `SELECT *, (
  SELECT json_group_array(json_object('rollout', rollout, 'type', type, 'index', position, 'release', release) ORDER BY type, position)
  FROM dynos WHERE app = name
) AS dynos FROM apps`;

export class AppTable extends Table {
  static readonly rows: Rows[] = [
    { table: 'apps', serverRestore: 'bring-back', trashedWithApp: 'name = :app' },
  ];

  find(name: AppName): App | undefined {
    const row = this.sql<Row>(`${SELECT} WHERE name = ?`).get(name);
    return row && toApp(row);
  }

  all(): App[] {
    return this.sql<Row>(`${SELECT} ORDER BY name`).all().map(toApp);
  }

  names(): AppName[] {
    return this.sql<AppName>('SELECT name FROM apps ORDER BY name').pluck().all();
  }

  parentOf(name: AppName): AppName | undefined {
    return this.sql<AppName | null>('SELECT parent FROM apps WHERE name = ?').pluck().get(name) ?? undefined;
  }

  childrenOf(name: AppName): AppName[] {
    return this.sql<AppName>('SELECT name FROM apps WHERE parent = ? ORDER BY name').pluck().all(name);
  }

  setParent(name: AppName, parent: AppName, ref: string): void {
    this.sql('UPDATE apps SET parent = ?, ref = ? WHERE name = ?').run(parent, ref, name);
  }

  add(name: AppName): void {
    this.sql('INSERT INTO apps (name, created_at) VALUES (?, ?)').run(name, Date.now());
  }

  remove(name: AppName): void {
    this.sql('DELETE FROM apps WHERE name = ?').run(name);
  }

  rename(from: AppName, to: AppName): void {
    this.sql('UPDATE apps SET name = ? WHERE name = ?').run(to, from);
  }

  setCurrent(name: AppName, release: number): void {
    this.sql('UPDATE apps SET current_release = ?, stopped = 0, asleep = 0 WHERE name = ?').run(
      release,
      name,
    );
  }

  setStopped(name: AppName): void {
    this.sql('UPDATE apps SET stopped = 1, asleep = 0 WHERE name = ?').run(name);
  }

  setAsleep(name: AppName, asleep: boolean): void {
    this.sql('UPDATE apps SET asleep = ? WHERE name = ?').run(Number(asleep), name);
  }

  setLock(name: AppName, by: string | undefined): void {
    this.sql('UPDATE apps SET locked_by = ? WHERE name = ?').run(by ?? null, name);
  }
}

function toApp(row: Row): App {
  return {
    name: row.name,
    createdAt: row.created_at,
    stopped: row.stopped === 1,
    asleep: row.asleep === 1,
    lockedBy: row.locked_by ?? undefined,
    release: row.current_release ?? undefined,
    parent: row.parent ?? undefined,
    ref: row.ref ?? undefined,
    dynos: JSON.parse(row.dynos),
  };
}
