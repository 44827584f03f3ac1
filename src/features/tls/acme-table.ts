import type { Rows } from '../../model/lifecycle.ts';
import { WITH_APP } from '../../model/lifecycle.ts';
import type { AppName } from '../../model/names.ts';
import { Table } from '../../store/table.ts';

/** What ordering certificates needs. No app means the whole server. */
export class AcmeTable extends Table {
  static readonly rows: Rows[] = [
    // A DNS provider's token that was replaced must not be sent again.
    {
      table: 'dns_variables',
      clone: 'copy',
      preview: 'copy',
      restore: 'keep-current',
      title: "DNS provider's variables",
      ...WITH_APP,
    },
    { table: 'acme_accounts', serverRestore: 'bring-back' },
    { table: 'preview_certificates', serverRestore: 'bring-back' },
  ];

  dnsVariablesOf(app: AppName | undefined): Record<string, string> {
    const select = this.sql<[string, string]>(
      'SELECT name, value FROM dns_variables WHERE app IS ? ORDER BY rowid',
    );
    return Object.fromEntries(select.raw().all(app ?? null));
  }

  setDnsVariables(app: AppName | undefined, variables: Readonly<Record<string, string | undefined>>): void {
    const rows = Object.entries(variables).flatMap(([name, value]) =>
      value === undefined ? [] : [[app ?? null, name, value]],
    );
    this.replaceRows(
      ['DELETE FROM dns_variables WHERE app IS ?', app ?? null],
      'INSERT INTO dns_variables VALUES (?, ?, ?)',
      rows,
    );
  }

  /** `server` is the URL of an authority's directory. */
  accountKeyAt(server: string): string | undefined {
    return this.sql<string>('SELECT key FROM acme_accounts WHERE server = ?').pluck().get(server);
  }

  setAccountKey(server: string, key: string): void {
    this.sql('INSERT OR REPLACE INTO acme_accounts VALUES (?, ?)').run(server, key);
  }

  /** How many previews have got their first certificate since then. */
  countForPreviews(since: number): number {
    return Number(
      this.sql('SELECT count(*) FROM preview_certificates WHERE issued_at > ?').pluck().get(since),
    );
  }

  noteForPreview(forgetBefore: number): void {
    this.sql('DELETE FROM preview_certificates WHERE issued_at <= ?').run(forgetBefore);
    this.sql('INSERT INTO preview_certificates VALUES (?)').run(Date.now());
  }
}
