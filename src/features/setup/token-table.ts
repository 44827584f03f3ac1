import type { Rows } from '../../model/lifecycle.ts';
import { LIMITS } from '../../model/limits.ts';
import { Table } from '../../store/table.ts';

/** The one token that opens the setup page, by its hash. */
export class SetupTokenTable extends Table {
  static readonly rows: Rows[] = [{ table: 'setup_token', serverRestore: 'keep-current' }];

  /** Undefined once it has expired. */
  hash(): string | undefined {
    return this.sql<string>('SELECT hash FROM setup_token WHERE expires_at > ?').pluck().get(Date.now());
  }

  set(hash: string | undefined): void {
    const rows = hash ? [[hash, Date.now() + LIMITS.setupMs]] : [];
    this.replaceRows(['DELETE FROM setup_token'], 'INSERT INTO setup_token VALUES (?, ?)', rows);
  }
}
