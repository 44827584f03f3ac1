import type { HttpAuth } from '../../model/http-auth.ts';
import type { Rows } from '../../model/lifecycle.ts';
import { WITH_APP } from '../../model/lifecycle.ts';
import type { AppName } from '../../model/names.ts';
import type { Store } from '../../store/store.ts';
import { Table } from '../../store/table.ts';

// A restore keeps today's state, since an older one could open the app, or let in someone who has been removed.
const LIFECYCLE = {
  preview: 'drop',
  clone: 'copy',
  restore: 'keep-if-set',
  title: 'HTTP passwords',
  ...WITH_APP,
} as const;

/** Who may visit each app, and who its previews. No app means the previews of every app. */
export class HttpAuthTable extends Table {
  static readonly rows: Rows[] = [
    { table: 'http_auth', where: 'NOT for_previews', ...LIFECYCLE },
    { table: 'http_auth', where: 'for_previews', ...LIFECYCLE },
  ];

  get(app: AppName | undefined, scope: 'own' | 'previews'): HttpAuth | undefined {
    const select = "SELECT auth FROM http_auth WHERE coalesce(app, '') = ? AND for_previews = ?";
    return this.json<HttpAuth>(select, app ?? '', Number(scope === 'previews'))[0];
  }

  set(app: AppName | undefined, scope: 'own' | 'previews', auth: HttpAuth): void {
    this.sql('INSERT OR REPLACE INTO http_auth VALUES (?, ?, ?)').run(
      app ?? null,
      Number(scope === 'previews'),
      JSON.stringify(auth),
    );
  }
}

/** The one in effect. A preview with none of its own has its app's for previews, or the server's, or else its app's own. */
export function httpAuthOf(app: AppName, store: Store): HttpAuth | undefined {
  const table = store.table(HttpAuthTable);
  const parent = store.apps.parentOf(app);
  if (!parent) return table.get(app, 'own');
  const inherited = [
    unlessOverruled(table.get(parent, 'previews'), store),
    table.get(undefined, 'previews'),
    table.get(parent, 'own'),
  ];
  return unlessOverruled(table.get(app, 'own'), store) ?? inherited.find((each) => each?.isOn);
}

/** What a limited key has set for previews does not count while the server has a password for them. */
export function unlessOverruled(auth: HttpAuth | undefined, store: Store): HttpAuth | undefined {
  return auth?.yieldsToServer && store.table(HttpAuthTable).get(undefined, 'previews')?.isOn
    ? undefined
    : auth;
}
