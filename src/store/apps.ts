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
  dynos: string;
}

const SELECT = `SELECT *, (
  SELECT json_group_array(json_object('rollout', rollout, 'type', type, 'index', position) ORDER BY type, position)
  FROM dynos WHERE app = name
) AS dynos FROM apps`;

// What a clone starts with. Domains, storage, networks, grants and whole ports stay with the original.
const CLONED = ['config', 'formations', 'logins', 'properties', 'resources', 'upstreams', 'port_mappings'];
// Tokens, hooks and grants are not among these, since one that has been revoked must not come back.
const RESTORED = [...CLONED, 'preview_config', 'receivers', 'uploaded_certificates'];

export class AppTable extends Table {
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

  add(name: AppName): void {
    this.sql('INSERT INTO apps (name, created_at) VALUES (?, ?)').run(name, Date.now());
  }

  remove(name: AppName): void {
    this.sql('DELETE FROM apps WHERE name = ?').run(name);
  }

  rename(from: AppName, to: AppName): void {
    this.sql('UPDATE apps SET name = ? WHERE name = ?').run(to, from);
  }

  /** `source` may be a backup's. */
  copySettings(from: AppName, to: AppName, source: AppTable = this): void {
    this.copyRows(CLONED, source, from, to);
    this.sql(
      "DELETE FROM properties WHERE app = ? AND (name LIKE 'network:%' OR name IN ('apps:former-name', 'certs:previous', 'git:pending-ref', 'maintenance:enabled', 'redirect:list', 'releases:promote-to'))",
    ).run(to);
    this.sql("DELETE FROM port_mappings WHERE app = ? AND scheme IN ('tcp', 'grpc')").run(to);
  }

  /** From a backup. An app that has releases of its own keeps them. */
  restoreSettings(app: AppName, source: AppTable): void {
    this.copyRows([...RESTORED, ...(this.find(app)?.release ? [] : ['releases'])], source, app, app);
    this.sql("DELETE FROM properties WHERE app = ? AND name = 'apps:former-name'").run(app);
  }

  /** How it is built, checked and limited, and whether it is served at all. Nothing that is a secret or leads to data. */
  shareSettings(from: AppName, to: AppName): void {
    const shared = `(substr(name, 1, instr(name, ':') - 1) IN ('app-json', 'builder', 'builder-dockerfile', 'builder-pack', 'buildpacks', 'checks', 'domains', 'letsencrypt', 'logs', 'nginx', 'ps', 'scheduler-docker-local')
      AND name != 'nginx:snippet'
      OR name IN ('cron:timezone', 'git:keep-git-dir', 'git:rev-env-var'))`;
    this.sql(`DELETE FROM properties WHERE app = ? AND ${shared}`).run(to);
    this.sql(`INSERT INTO properties SELECT ?, name, value FROM properties WHERE app = ? AND ${shared}`).run(
      to,
      from,
    );
    this.sql(
      'INSERT OR REPLACE INTO resources SELECT ?, type, kind, resource, value FROM resources WHERE app = ?',
    ).run(to, from);
    this.sql(
      'INSERT OR REPLACE INTO port_mappings SELECT ?, scheme, host_port, container_port FROM port_mappings WHERE app = ? AND host_port IN (80, 443)',
    ).run(to, from);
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

  /** In place of the rows that `to` has. */
  private copyRows(tables: readonly string[], source: AppTable, from: AppName, to: AppName): void {
    for (const table of tables) {
      const rows = source.sql<object>(`SELECT * FROM ${table} WHERE app = ? ORDER BY rowid`).all(from);
      this.sql(`DELETE FROM ${table} WHERE app = ?`).run(to);
      for (const row of rows) {
        const values = Object.keys(row).map((column) => `:${column}`);
        this.sql(`INSERT OR IGNORE INTO ${table} VALUES (${values})`).run({ ...row, app: to });
      }
    }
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
    dynos: JSON.parse(row.dynos),
  };
}
