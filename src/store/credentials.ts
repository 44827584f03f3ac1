import type { HostCredentials } from '../model/credentials.ts';
import type { Rows } from '../model/lifecycle.ts';
import { WITH_APP } from '../model/lifecycle.ts';
import type { AppName } from '../model/names.ts';
import { Table } from './table.ts';

type Kind = 'registry' | 'git';

/** Passwords for registries and git servers. An app of undefined means the whole server. */
export class CredentialTable extends Table {
  static readonly rows: Rows[] = [
    // A login lets a limited key fetch from that host, so one that was removed stays so.
    {
      table: 'logins',
      clone: 'copy',
      preview: 'drop',
      restore: 'keep-current',
      title: 'logins to registries',
      ...WITH_APP,
    },
  ];

  /** The server's and then the app's own, so that of two for one host the last is the one to use. */
  of(app: AppName | undefined, kind: Kind): HostCredentials[] {
    return this.sql<HostCredentials>(
      'SELECT host, user, password FROM logins WHERE kind = ? AND (app IS NULL OR app = ?) ORDER BY app, host',
    ).all(kind, app ?? null);
  }

  ownOf(app: AppName, kind: Kind): HostCredentials[] {
    return this.sql<HostCredentials>(
      'SELECT host, user, password FROM logins WHERE kind = ? AND app = ?',
    ).all(kind, app);
  }

  set(app: AppName | undefined, kind: Kind, { host, user, password }: HostCredentials): void {
    this.sql('INSERT OR REPLACE INTO logins VALUES (?, ?, ?, ?, ?)').run(
      app ?? null,
      kind,
      host,
      user,
      password,
    );
  }

  /** Whether there was one. */
  remove(app: AppName | undefined, kind: Kind, host: string): boolean {
    const remove = this.sql('DELETE FROM logins WHERE app IS ? AND kind = ? AND host = ?');
    return remove.run(app ?? null, kind, host).changes > 0;
  }
}
