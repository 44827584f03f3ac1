import { numberFlag, orAll, orGlobal } from '../../commands/arguments.ts';
import type { Command, Uses } from '../../commands/command.ts';
import { reportCommand } from '../../commands/report.ts';
import { setCommand } from '../../commands/set-command.ts';
import { BerthError } from '../../lib/errors.ts';
import { LIMITS } from '../../model/limits.ts';
import { logNameOf } from '../../model/release.ts';
import type { Setting } from '../../model/settings.ts';
import { byKey } from '../../model/settings.ts';
import { type LogKind, SERVER_LOG } from '../../proxy/request-logs.ts';
import type { Domains, LiveRoutes } from '../domains/index.ts';
import { NGINX } from './settings.ts';

type Needs = Uses<'proxy'> & { domains: Domains; routes: LiveRoutes };

const DEFAULT_LINES = 20;
const LOG_FLAGS = {
  tail: { about: 'Keep printing until Ctrl-C', short: 't' },
  num: { about: `How many past lines (${DEFAULT_LINES})`, value: '<n>', short: 'n' },
};

export const nginxCommands: readonly Command<Needs>[] = [
  setCommand(
    NGINX,
    "Change how an app's requests are treated, at once and by either proxy. No value clears the property",
    {
      example: 'shop client-max-body-size 50m',
      around(app, change, { args: [key] }, { routes, store }) {
        const name = byKey(NGINX).get(String(key)) as Setting;
        const before = store.settings.get(app, name);
        change();
        return routes.confirm(() => store.settings.set(app, name, before));
      },
    },
  ),
  reportCommand({ namespace: 'nginx', settings: NGINX, about: "Show how an app's requests are treated" }),
  { ...logsCommand('access', "Print an app's latest requests"), flags: LOG_FLAGS },
  {
    ...logsCommand('error', "Print why an app's requests failed, or with --global what nginx says of itself"),
    ...orGlobal(LOG_FLAGS),
  },
  {
    name: 'nginx:show-config',
    about: "Print nginx's server blocks for an app",
    access: 'admin',
    event: 'none',
    args: ['<app>'],
    run({ app, out }, { apps, proxy }) {
      const config = proxy.nginxConfigOf(logNameOf(apps.require(app)));
      if (config) return out.write('stdout', config);
      throw new BerthError(
        config === undefined
          ? 'nginx is not in use.'
          : `nginx has no server block for ${app}, which is not served.`,
        {
          advice: 'See its settings with',
          command: `nginx:report ${app}`,
        },
      );
    },
  },
  {
    name: 'proxy:build-config',
    aliases: ['nginx:build-config', 'nginx:validate-config'],
    about: 'Wait until the proxy has every change, and exit 1 if nginx refuses one. Changes apply without it',
    access: 'app',
    event: 'none',
    args: ['[<app>]'],
    ...orAll(),
    async run({ out }, { proxy }) {
      await proxy.settled();
      out.step('The proxy is up to date');
    },
  },
  reportCommand({
    namespace: 'proxy',
    about: 'Show which proxy serves',
    fields: {
      enabled: {
        about: 'Whether the app is served to the outside',
        read: (app, { domains }) => domains.isEnabled(app),
      },
      type: { about: 'nginx or builtin', readGlobal: ({ proxy }) => proxy.kind },
      'http-port': { about: 'The port for HTTP', readGlobal: ({ proxy }) => proxy.httpPort },
      'https-port': { about: 'That for HTTPS, if it is open', readGlobal: ({ proxy }) => proxy.httpsPort },
    },
  }),
];

function logsCommand(kind: LogKind, about: string): Command<Needs> {
  return {
    name: `nginx:${kind}-logs`,
    about,
    access: 'app',
    event: 'none',
    args: ['<app>'],
    async run(call, { apps, proxy }) {
      const name = call.namedApp ? logNameOf(apps.require(call.namedApp)) : SERVER_LOG;
      const count = numberFlag(call, 'num', 0, LIMITS.logs.tailLines) ?? DEFAULT_LINES;
      for await (const text of proxy.logs.read(name, kind, count, call.flags.has('tail'), call.signal))
        await call.out.write('stdout', text);
    },
  };
}
