import type { Command, Uses } from '../../commands/command.ts';
import { readFileOrInput } from '../../commands/input.ts';
import type { Verdict } from '../../commands/verdict.ts';
import { BerthError } from '../../lib/errors.ts';
import { decodeText } from '../../lib/text.ts';
import { LIMITS } from '../../model/limits.ts';
import type { LiveRoutes } from '../domains/index.ts';
import { PathRouteTable, PortTable } from '../domains/index.ts';
import { httpAuthOf } from '../http-auth/index.ts';
import { NGINX } from './settings.ts';

type Needs = Uses<'proxy'> & { routes: LiveRoutes };

export const snippetCommands: readonly Command<Needs>[] = [
  {
    name: 'nginx:set-snippet',
    about:
      "Put directives of your own into an app's server blocks, from standard input or, on the server, a path. nginx checks them first",
    example: 'shop < snippet.conf',
    access: 'admin',
    args: ['<app>', '[<path>]'],
    flags: { clear: { about: 'Remove the snippet' } },
    async run(call, { proxy, routes, store }) {
      const { app, out } = call;
      const example = `nginx:set-snippet ${app} < snippet.conf`;
      const file = { what: 'The snippet', limit: LIMITS.http.snippetBytes, example };
      const snippet = call.flags.has('clear')
        ? undefined
        : decodeText(await readFileOrInput(call, call.args[0], file), file.what);
      if (snippet?.trim() === '')
        throw new BerthError('No snippet was given.', { advice: 'Run', command: example });
      if (snippet) await proxy.checkSnippet(snippet);
      const before = store.settings.get(app, NGINX.snippet);
      store.settings.set(app, NGINX.snippet, snippet);
      await routes.confirm(() => store.settings.set(app, NGINX.snippet, before));
      out.step(snippet ? `nginx has the snippet of ${app}` : `${app} has no snippet`);
      if (before && before !== snippet) {
        out.step('The one before was:');
        out.line(before.trimEnd());
      }
      if (snippet && httpAuthOf(app, store)?.isOn)
        out.warn(`What the snippet serves or passes on by itself does not ask for the password of ${app}.`);
      const portTable = store.table(PortTable);
      const hasOtherWaysIn =
        store.table(PathRouteTable).of(app).length > 0 ||
        portTable.of(app).some(({ hostPort }) => routes.isExtra(hostPort));
      if (snippet && hasOtherWaysIn)
        out.warn(
          `The snippet does not apply to the other ports of ${app}, or to its paths on other domains.`,
        );
    },
  },
  {
    name: 'nginx:show-snippet',
    about: "Print an app's snippet",
    access: 'admin',
    event: 'none',
    args: ['<app>'],
    run: ({ app, out }, { store }) => out.write('stdout', store.settings.get(app, NGINX.snippet) ?? ''),
  },
];

export async function checkSnippets({ apps, proxy, store }: Needs): Promise<Verdict[]> {
  if (!store.settings.isSetAnywhere(NGINX.snippet)) return [];
  // This tries those again that nginx has refused.
  await proxy.settled().catch(() => {});
  return apps.names().flatMap((app): Verdict[] => {
    const snippet = store.settings.get(app, NGINX.snippet);
    const problem = snippet && proxy.snippetProblem(snippet);
    if (!problem) return [];
    return [
      {
        status: 'fail',
        message: `The nginx snippet of ${app} cannot be used: ${problem}.`,
        advice: 'Mend that, or send another snippet or --clear to',
        command: `nginx:set-snippet ${app}`,
        problem: { kind: 'snippet', subject: app, apps: [app] },
      },
    ];
  });
}
