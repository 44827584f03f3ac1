import type { Rows } from '../model/lifecycle.ts';
import { CREDENTIAL } from '../model/lifecycle.ts';
import type { AppName } from '../model/names.ts';
import { Table } from './table.ts';

export interface Token {
  name: string;
  hash: string;
  /** Null for an administrator's, which has every app. */
  app: AppName | null;
  createdAt: number;
  usedAt: number | null;
}

const SELECT = 'SELECT name, hash, app, created_at AS createdAt, used_at AS usedAt FROM tokens';
const NOTE_USE_EVERY_MS = 60_000;

export class TokenTable extends Table {
  static readonly rows: Rows[] = [{ table: 'tokens', ...CREDENTIAL }];

  all(): Token[] {
    return this.sql<Token>(`${SELECT} ORDER BY name`).all();
  }

  named(name: string): Token | undefined {
    return this.sql<Token>(`${SELECT} WHERE name = ?`).get(name);
  }

  withHash(hash: string): Token | undefined {
    return this.sql<Token>(`${SELECT} WHERE hash = ?`).get(hash);
  }

  add(name: string, hash: string, app: AppName | undefined): void {
    this.sql('INSERT INTO tokens VALUES (?, ?, ?, ?, NULL)').run(name, hash, app ?? null, Date.now());
  }

  noteUse({ name, usedAt }: Token): void {
    if (Date.now() - (usedAt ?? 0) > NOTE_USE_EVERY_MS)
      this.sql('UPDATE tokens SET used_at = ? WHERE name = ?').run(Date.now(), name);
  }

  remove(name: string): void {
    this.sql('DELETE FROM tokens WHERE name = ?').run(name);
  }
}
