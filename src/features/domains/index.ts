import { isExactHost } from '../../model/names.ts';
import type { Feature } from '../feature.ts';
import { Announcer } from './announcer.ts';
import { domainsCommands } from './commands.ts';
import { DomainTable } from './domain-table.ts';
import { Domains } from './domains.ts';
import { LiveRoutes } from './live-routes.ts';
import { PathRouteTable } from './path-route-table.ts';
import { PortTable } from './port-table.ts';
import { portsCommands } from './ports-commands.ts';
import { redirectCommands } from './redirect-commands.ts';
import { routesCommands } from './routes-commands.ts';
import { DOMAINS } from './settings.ts';

export { Announcer } from './announcer.ts';
export { DomainTable } from './domain-table.ts';
export { Domains } from './domains.ts';
export type { LiveRoutes, RuleSource } from './live-routes.ts';
export { PathRouteTable } from './path-route-table.ts';
export { PortTable } from './port-table.ts';
export { requireFreePort } from './ports-commands.ts';
export { DOMAINS } from './settings.ts';

const OPENING = 'Opening the ports of ports:add';
const RETRY_MS = 30_000;

export const domainsFeature: Feature<{ announcer: Announcer; domains: Domains; routes: LiveRoutes }> = {
  commands: [...domainsCommands, ...routesCommands, ...portsCommands, ...redirectCommands],
  settings: [DOMAINS],
  tables: [DomainTable, PathRouteTable, PortTable],
  open(daemon) {
    const { background, events, store, site } = daemon;
    const domains = new Domains(store, site);
    domains.followDomainChange();
    const routes = new LiveRoutes({ ...daemon, domains });
    events.on('listening', () => background.attempt(OPENING, () => routes.openPorts()));
    events.on('appDestroyed', () => routes.openPorts().catch(() => {}));
    return { announcer: new Announcer({ ...daemon, domains, routes }), domains, routes };
  },
  extensions: ({ domains, store }) => ({
    checkName(name, except) {
      for (const hostname of domains.defaultsOf(name)) domains.requireFree(hostname, except);
    },
    setUp: (app) => domains.set(app, domains.defaultsOf(app)),
    hostOf: (app) => store.table(DomainTable).of(app).find(isExactHost) ?? 'localhost',
    portsOf: (app) => store.table(PortTable).of(app),
  }),
  prepare: ({ routes }) => routes.start(),
  jobs: ({ background, routes }) => [
    {
      name: OPENING,
      afterMs: RETRY_MS,
      everyMs: RETRY_MS,
      run: () => background.problems.has(OPENING) && routes.openPorts(),
    },
  ],
};
