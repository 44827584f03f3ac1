import { randomBytes } from 'node:crypto';
import { Table } from './table.ts';

type List = 'global-domains' | 'networks' | 'preview-certificates';

type Setting =
  | 'installation'
  | 'build-salt'
  | 'domain'
  | List
  | 'setup-token'
  | 'alerts'
  | 'backup-problem'
  | 'backup-destination'
  | 'backup-history'
  | 'error-jumps'
  | 'running'
  | `admin-key ${string}`
  | `acme-account ${string}`
  | `pulled ${string}`;

export class SettingTable extends Table {
  get(name: Setting): string | undefined {
    return this.sql<string>('SELECT value FROM settings WHERE name = ?').pluck().get(name);
  }

  set(name: Setting, value: string): void {
    this.sql('INSERT OR REPLACE INTO settings VALUES (?, ?)').run(name, value);
  }

  remove(name: Setting): void {
    this.sql('DELETE FROM settings WHERE name = ?').run(name);
  }

  list(name: List): string[] | undefined {
    const json = this.get(name);
    return json === undefined ? undefined : JSON.parse(json);
  }

  setList(name: List, values: readonly string[]): void {
    this.set(name, JSON.stringify([...new Set(values)]));
  }

  /** Marks what this data directory owns in Docker, so that two Berths can share an engine. */
  installationId(): string {
    return this.random('installation', 6);
  }

  /** Keeps the hashes of config that appear in images from being guessed at. */
  buildSalt(): string {
    return this.random('build-salt', 32);
  }

  private random(name: Setting, bytes: number): string {
    const known = this.get(name);
    if (known) return known;
    const made = randomBytes(bytes).toString('hex');
    this.set(name, made);
    return made;
  }
}
