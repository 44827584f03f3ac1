import { domainsFeature } from '../domains/index.ts';
import type { Feature } from '../feature.ts';
import { HttpAuthTable, httpAuthOf } from './auth-table.ts';
import { httpAuthCommands } from './commands.ts';

export { HttpAuthTable, httpAuthOf } from './auth-table.ts';

export { parseHtpasswd } from './htpasswd.ts';

export const httpAuthFeature: Feature<object, [typeof domainsFeature]> = {
  uses: [domainsFeature],
  commands: httpAuthCommands,
  tables: [HttpAuthTable],
  open({ routes, store }) {
    routes.watch({ http_auth: 'row.app' });
    routes.addRules((app) => {
      const auth = app && httpAuthOf(app.name, store);
      if (!auth?.isOn) return {};
      return { auth, hidesPassword: (auth.users.length > 0 && app?.parent !== undefined) || undefined };
    });
    return {};
  },
};
