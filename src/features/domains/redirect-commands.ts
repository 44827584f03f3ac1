import type { Command, Uses } from '../../commands/command.ts';
import { FORMAT_FLAG, table, wantsJson } from '../../commands/formats.ts';
import { BerthError } from '../../lib/errors.ts';
import { parseHostPattern } from '../../model/names.ts';
import { parseRedirect } from '../../model/redirects.ts';
import type { Domains } from './domains.ts';
import type { LiveRoutes } from './live-routes.ts';

type Needs = Uses & { domains: Domains; routes: LiveRoutes };

export const redirectCommands: readonly Command<Needs>[] = [
  {
    name: 'redirect:set',
    about:
      "Send the visitors of one domain to the same path of another, with a 301 or the status given. The source becomes one of the app's domains",
    example: 'shop example.com www.example.com',
    access: 'app',
    event: 'args',
    args: ['<app>', '<source>', '<destination>', '[<status>]'],
    async run(call, { domains, routes }) {
      const { app, args, out } = call;
      const redirect = parseRedirect(args[0] ?? '', args[1] ?? '', args[2]);
      const { source, destination, status } = redirect;
      const before = domains.redirectsOf(app).find((each) => each.source === source);
      domains.addRedirect(app, redirect, call);
      await routes.confirm();
      out.step(`${source} redirects to ${destination}, with status ${status}`);
      if (before && before.destination !== destination)
        out.warn(`Until now it led to ${before.destination}.`);
      if (!routes.appAt(destination, '/'))
        out.warn(
          `No app here has ${destination}. If ${app} is to serve it, run: ${out.program} domains:add ${app} ${destination}`,
        );
    },
  },
  {
    name: 'redirect:unset',
    about: 'Serve the app at that domain again',
    example: 'shop example.com',
    access: 'app',
    event: 'args',
    args: ['<app>', '<source>'],
    async run({ app, args: [text = ''], out }, { domains, routes }) {
      const source = parseHostPattern(text);
      const all = domains.redirectsOf(app);
      const kept = all.filter((each) => each.source !== source);
      if (kept.length === all.length)
        throw new BerthError(`${app} has no redirect from ${source}.`, {
          advice: 'See its redirects with',
          command: `redirect:report ${app}`,
        });
      domains.setRedirects(app, kept);
      await routes.confirm();
      out.step(
        `${source} now serves ${app}. To drop the domain too: ${out.program} domains:remove ${app} ${source}`,
      );
    },
  },
  {
    name: 'redirect:report',
    aliases: ['redirect', 'redirect:list'],
    about: 'List the redirects',
    access: 'app',
    event: 'none',
    args: ['[<app>]'],
    flags: FORMAT_FLAG,
    run(call, { domains }) {
      const all = call.apps.flatMap((app) => domains.redirectsOf(app).map((each) => ({ ...each, app })));
      if (wantsJson(call)) return call.out.json(all);
      const rows = all.map(({ source, destination, status, app }) => [
        source,
        destination,
        String(status),
        app,
      ]);
      call.out.line(
        table([...(call.flags.has('quiet') ? [] : [['SOURCE', 'DESTINATION', 'CODE', 'APP']]), ...rows]),
      );
    },
  },
];
