import type { Rows } from '../../model/lifecycle.ts';
import { LIMITS } from '../../model/limits.ts';
import type { KeyName } from '../../model/names.ts';
import { Table } from '../../store/table.ts';

export interface Ticket {
  /** Null for one that was asked for on the server itself. */
  key: KeyName | null;
}

/** A link works once, and is traded for a cookie. */
type Kind = 'link' | 'cookie';

/** The dashboard's, each by the hash of its secret. */
export class SessionTable extends Table {
  static readonly rows: Rows[] = [{ table: 'sessions', serverRestore: 'bring-back' }];

  find(kind: Kind, hash: string): Ticket | undefined {
    return this.sql<Ticket>('SELECT key FROM sessions WHERE kind = ? AND hash = ? AND expires_at > ?').get(
      kind,
      hash,
      Date.now(),
    );
  }

  add(kind: Kind, hash: string, { key }: Ticket): void {
    const { linkMs, cookieMs, sessionsPerKey } = LIMITS.dashboard;
    this.sql('INSERT INTO sessions VALUES (?, ?, ?, ?)').run(
      hash,
      kind,
      key,
      Date.now() + (kind === 'link' ? linkMs : cookieMs),
    );
    this.sql(
      `DELETE FROM sessions WHERE expires_at <= :now
       OR hash IN (SELECT hash FROM sessions WHERE key IS :key AND kind = :kind ORDER BY expires_at DESC LIMIT -1 OFFSET :most)`,
    ).run({ now: Date.now(), key, kind, most: sessionsPerKey });
  }

  remove(hash: string): void {
    this.sql('DELETE FROM sessions WHERE hash = ?').run(hash);
  }

  removeAllOf({ key }: Ticket): void {
    this.sql('DELETE FROM sessions WHERE key IS ?').run(key);
  }
}
