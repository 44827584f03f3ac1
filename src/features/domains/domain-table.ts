import type { Rows } from '../../model/lifecycle.ts';
import { EXCLUSIVE, WITH_APP } from '../../model/lifecycle.ts';
import type { AppName, Hostname } from '../../model/names.ts';
import type { Redirect } from '../../model/redirects.ts';
import { Table } from '../../store/table.ts';

export interface Domain {
  hostname: Hostname;
  app: AppName;
}

export class DomainTable extends Table {
  static readonly rows: Rows[] = [
    { table: 'domains', ...EXCLUSIVE },
    { table: 'redirects', clone: 'drop', preview: 'drop', restore: 'bring-back', ...WITH_APP },
    { table: 'global_domains', serverRestore: 'bring-back' },
  ];

  all(): Domain[] {
    return this.sql<Domain>('SELECT hostname, app FROM domains').all();
  }

  /** Oldest first. */
  of(app: AppName): Hostname[] {
    return this.sql<Hostname>('SELECT hostname FROM domains WHERE app = ? ORDER BY id').pluck().all(app);
  }

  owner(hostname: Hostname): AppName | undefined {
    return this.sql<AppName>('SELECT app FROM domains WHERE hostname = ?').pluck().get(hostname);
  }

  add(app: AppName, hostname: Hostname): void {
    this.sql('INSERT INTO domains (hostname, app) VALUES (?, ?)').run(hostname, app);
  }

  /** New apps get a hostname under each of these. */
  globals(): Hostname[] {
    return this.sql<Hostname>('SELECT hostname FROM global_domains ORDER BY rowid').pluck().all();
  }

  setGlobals(domains: readonly Hostname[]): void {
    const rows = domains.map((domain) => [domain]);
    this.replaceRows(['DELETE FROM global_domains'], 'INSERT OR IGNORE INTO global_domains VALUES (?)', rows);
  }

  redirectsOf(app: AppName): Redirect[] {
    return this.sql<Redirect>(
      'SELECT source, destination, status FROM redirects WHERE app = ? ORDER BY rowid',
    ).all(app);
  }

  setRedirects(app: AppName, redirects: readonly Redirect[]): void {
    const rows = redirects.map(({ source, destination, status }) => [app, source, destination, status]);
    this.replaceRows(
      ['DELETE FROM redirects WHERE app = ?', app],
      'INSERT INTO redirects VALUES (?, ?, ?, ?)',
      rows,
    );
  }

  remove(app: AppName, hostname: Hostname): void {
    this.sql('DELETE FROM domains WHERE hostname = ? AND app = ?').run(hostname, app);
  }
}
