import { randomBytes } from 'node:crypto';
import type { Rows } from '../model/lifecycle.ts';
import type { Hostname } from '../model/names.ts';
import { Table } from './table.ts';

/** What tells this server from others. */
export class ServerTable extends Table {
  static readonly rows: Rows[] = [
    { table: 'server', serverRestore: 'bring-back', trashedWithApp: "name = 'domain'" },
    { table: 'installation', serverRestore: 'keep-current' },
  ];

  /** The --domain that the daemon last ran with. */
  domain(): Hostname | undefined {
    return this.get('domain') as Hostname | undefined;
  }

  setDomain(domain: Hostname): void {
    this.set('domain', domain);
  }

  /** Marks what this data directory owns in Docker, so that two Berths can share an engine. */
  installationId(): string {
    const known = this.sql<string>('SELECT id FROM installation').pluck().get();
    const id = known ?? randomBytes(6).toString('hex');
    if (!known) this.sql('INSERT INTO installation VALUES (?)').run(id);
    return id;
  }

  /** Keeps the hashes of config that appear in images from being guessed at. */
  buildSalt(): string {
    const known = this.get('build-salt');
    const salt = known ?? randomBytes(32).toString('hex');
    if (!known) this.set('build-salt', salt);
    return salt;
  }

  private get(name: string): string | undefined {
    return this.sql<string>('SELECT value FROM server WHERE name = ?').pluck().get(name);
  }

  private set(name: string, value: string): void {
    this.sql('INSERT OR REPLACE INTO server VALUES (?, ?)').run(name, value);
  }
}
