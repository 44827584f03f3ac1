import type { Certificate } from '../../model/certificate.ts';
import type { Rows } from '../../model/lifecycle.ts';
import { WITH_APP } from '../../model/lifecycle.ts';
import type { AppName, Hostname } from '../../model/names.ts';
import type { OrderFailure } from '../../model/renewal.ts';
import { Table } from '../../store/table.ts';

export interface Issued {
  certificate: Certificate;
  /** The directory URL of the authority that it came from. */
  server: string;
}

/** Those that were uploaded, where no app means every app, and those that an authority issued for a hostname. */
export class CertificateTable extends Table {
  static readonly rows: Rows[] = [
    { table: 'uploaded_certificates', clone: 'skip', preview: 'drop', restore: 'bring-back', ...WITH_APP },
    { table: 'replaced_certificates', clone: 'drop', preview: 'drop', restore: 'bring-back', ...WITH_APP },
    {
      table: 'acme_hostnames',
      serverRestore: 'bring-back',
      trashedWithApp: 'hostname IN (SELECT hostname FROM domains WHERE app = :app)',
    },
  ];

  uploaded(app: AppName | undefined): Certificate | undefined {
    return parsed(
      this.sql<string>("SELECT certificate FROM uploaded_certificates WHERE coalesce(app, '') = ?")
        .pluck()
        .get(app ?? ''),
    );
  }

  setUploaded(app: AppName | undefined, certificate: Certificate | undefined): void {
    if (certificate)
      this.sql('INSERT OR REPLACE INTO uploaded_certificates VALUES (?, ?)').run(
        app ?? null,
        JSON.stringify(certificate),
      );
    else this.sql('DELETE FROM uploaded_certificates WHERE app IS ?').run(app ?? null);
  }

  /** The certificate that certs:add last replaced. */
  replaced(app: AppName | undefined): Certificate | undefined {
    return this.json<Certificate>(
      'SELECT certificate FROM replaced_certificates WHERE app IS ?',
      app ?? null,
    )[0];
  }

  setReplaced(app: AppName | undefined, certificate: Certificate | undefined): void {
    const rows = certificate ? [[app ?? null, JSON.stringify(certificate)]] : [];
    this.replaceRows(
      ['DELETE FROM replaced_certificates WHERE app IS ?', app ?? null],
      'INSERT INTO replaced_certificates VALUES (?, ?)',
      rows,
    );
  }

  issued(hostname: Hostname): Issued | undefined {
    return parsed(
      this.sql<string>('SELECT issued FROM acme_hostnames WHERE hostname = ?').pluck().get(hostname),
    );
  }

  lastFailure(hostname: Hostname): OrderFailure | undefined {
    return parsed(
      this.sql<string>('SELECT setback FROM acme_hostnames WHERE hostname = ?').pluck().get(hostname),
    );
  }

  setIssued(hostname: Hostname, issued: Issued | undefined): void {
    this.sql('INSERT OR REPLACE INTO acme_hostnames VALUES (?, ?, NULL)').run(
      hostname,
      JSON.stringify(issued) ?? null,
    );
  }

  setLastFailure(hostname: Hostname, lastFailure: OrderFailure): void {
    this.sql(
      'INSERT INTO acme_hostnames VALUES (?, NULL, ?) ON CONFLICT DO UPDATE SET setback = excluded.setback',
    ).run(hostname, JSON.stringify(lastFailure));
  }

  /** No app means every hostname. */
  forgetSetbacks(app: AppName | undefined): void {
    this.sql(
      'UPDATE acme_hostnames SET setback = NULL WHERE :app IS NULL OR hostname IN (SELECT hostname FROM domains WHERE app = :app)',
    ).run({ app: app ?? null });
  }

  /** For hostnames that no app has. One that is still valid is kept, in case the name comes back. */
  dropUnused(expiredBy: number): number {
    return this.sql(
      `DELETE FROM acme_hostnames WHERE hostname NOT IN (SELECT hostname FROM domains)
       AND max(coalesce(issued ->> '$.certificate.notAfter', 0), coalesce(setback ->> 'retryAt', 0) + 3600000) < ?`,
    ).run(expiredBy).changes;
  }
}

function parsed<T>(json: string | null | undefined): T | undefined {
  return json ? JSON.parse(json) : undefined;
}
