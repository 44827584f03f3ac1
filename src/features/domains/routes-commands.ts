import type { Command, Uses } from '../../commands/command.ts';
import { FORMAT_FLAG, table, wantsJson } from '../../commands/formats.ts';
import { parsePathRoute } from '../../model/path-routes.ts';
import type { Domains } from './domains.ts';
import { PathRouteTable } from './path-route-table.ts';

type Needs = Uses & { domains: Domains };

const PATHS = ['<app>', '<domain/path>...'];

export const routesCommands: readonly Command<Needs>[] = [
  {
    name: 'routes:add',
    about:
      "Serve an app below a path of another app's domain, such as example.com/blog, at once. It gets the whole path",
    // The app then shares the domain's cookies.
    access: 'admin',
    event: 'args',
    deploys: true,
    args: PATHS,
    run({ app, args, out }, { domains }) {
      const routes = args.map(parsePathRoute);
      domains.addPaths(app, routes);
      for (const { hostname, prefix } of routes) out.step(`${hostname}${prefix} leads to ${app}`);
    },
  },
  {
    name: 'routes:remove',
    about: 'Give these paths back to the app that has the domain',
    access: 'app',
    event: 'args',
    args: PATHS,
    run({ app, args, out }, { store }) {
      for (const route of args.map(parsePathRoute)) {
        const name = route.hostname + route.prefix;
        if (store.table(PathRouteTable).remove(app, route)) out.step(`Removed ${name} from ${app}`);
        else out.warn(`Skipping ${name}: ${app} does not have it`);
      }
    },
  },
  {
    name: 'routes:list',
    aliases: ['routes'],
    about: 'List the paths that lead to an app',
    access: 'app',
    event: 'none',
    args: ['[<app>]'],
    flags: FORMAT_FLAG,
    run(call, { store }) {
      const all = call.apps.flatMap((app) =>
        store
          .table(PathRouteTable)
          .of(app)
          .map(({ hostname, prefix }) => ({ app, hostname, path: prefix })),
      );
      if (wantsJson(call)) return call.out.json(all);
      call.out.header('Path routes');
      if (all.length > 0) call.out.line(table(all.map(({ app, hostname, path }) => [hostname + path, app])));
    },
  },
];
