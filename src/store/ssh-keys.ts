import type { Rows } from '../model/lifecycle.ts';
import type { KeyName } from '../model/names.ts';
import type { PublicKey } from '../model/public-key.ts';
import { Table } from './table.ts';

export interface NamedKey extends PublicKey {
  name: KeyName;
}

const SELECT = 'SELECT name, fingerprint, public_key AS line FROM ssh_keys';

export class KeyTable extends Table {
  static readonly rows: Rows[] = [
    { table: 'ssh_keys', serverRestore: 'bring-back' },
    { table: 'offered_keys', serverRestore: 'keep-current' },
  ];

  all(): NamedKey[] {
    return this.sql<NamedKey>(`${SELECT} ORDER BY name`).all();
  }

  named(name: string): NamedKey | undefined {
    return this.sql<NamedKey>(`${SELECT} WHERE name = ?`).get(name);
  }

  withFingerprint(fingerprint: string): NamedKey | undefined {
    return this.sql<NamedKey>(`${SELECT} WHERE fingerprint = ?`).get(fingerprint);
  }

  add(name: KeyName, key: PublicKey): void {
    this.sql('INSERT INTO ssh_keys VALUES (?, ?, ?, ?, 0)').run(name, key.fingerprint, key.line, Date.now());
  }

  /** As `name`, or else `name-2` and so on. Returns which. */
  addUnderFreeName(wanted: KeyName, key: PublicKey): KeyName {
    let name = wanted;
    for (let count = 2; this.named(name); count++) name = `${wanted}-${count}` as KeyName;
    this.add(name, key);
    return name;
  }

  /** Whether --admin-key has ever named that key, which may have been removed on purpose since. */
  wasOffered(fingerprint: string): boolean {
    return this.sql('SELECT 1 FROM offered_keys WHERE fingerprint = ?').get(fingerprint) !== undefined;
  }

  noteOffered(fingerprint: string): void {
    this.sql('INSERT OR IGNORE INTO offered_keys VALUES (?)').run(fingerprint);
  }

  remove(name: KeyName): void {
    this.sql('DELETE FROM ssh_keys WHERE name = ?').run(name);
  }
}
