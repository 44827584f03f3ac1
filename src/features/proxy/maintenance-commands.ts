import type { Command, Uses } from '../../commands/command.ts';
import { readFileOrInput } from '../../commands/input.ts';
import { reportCommand } from '../../commands/report.ts';
import { BerthError } from '../../lib/errors.ts';
import { decodeText } from '../../lib/text.ts';
import { LIMITS } from '../../model/limits.ts';
import type { LiveRoutes } from '../domains/index.ts';
import { MAINTENANCE } from './settings.ts';

type Needs = Uses & { routes: LiveRoutes };

export const maintenanceCommands: readonly Command<Needs>[] = [
  switchCommand(
    'enable',
    'on',
    'Answer every visitor with a 503 page. The app goes on running, and can be deployed',
  ),
  switchCommand('disable', 'off', 'Serve the app again'),
  {
    name: 'maintenance:custom-page',
    about: 'Set that page, from an HTML file on standard input or, on the server, at a path',
    example: 'shop < page.html',
    access: 'app',
    args: ['<app>', '[<path>]'],
    flags: { clear: { about: 'Go back to the plain page' } },
    async run(call, { routes, store }) {
      const example = `maintenance:custom-page ${call.app} < maintenance.html`;
      const file = { what: 'The page', limit: LIMITS.http.pageBytes, example };
      const bytes = call.flags.has('clear') ? undefined : await readFileOrInput(call, call.args[0], file);
      if (bytes?.length === 0 || bytes?.indexOf('ustar') === 257)
        throw new BerthError(
          bytes.length > 0 ? 'The page is one file, and not a tar.' : 'No page was given.',
          {
            advice: 'Put its styles and images inline, and run',
            command: example,
          },
        );
      const html = bytes && decodeText(bytes, 'The page');
      store.settings.set(call.app, MAINTENANCE.page, html);
      await routes.confirm();
      call.out.step(`${call.app} has ${html ? 'its own' : 'the plain'} maintenance page`);
    },
  },
  reportCommand({
    namespace: 'maintenance',
    aliases: ['maintenance'],
    about: 'Show whether an app is in maintenance',
    fields: {
      enabled: {
        about: 'true or false',
        read: (app, { store }) => !!store.settings.get(app, MAINTENANCE.enabled),
      },
      'custom-page': {
        about: 'Whether it has a page of its own',
        read: (app, { store }) => !!store.settings.get(app, MAINTENANCE.page),
      },
    },
  }),
];

function switchCommand(verb: 'enable' | 'disable', alias: string, about: string): Command<Needs> {
  return {
    name: `maintenance:${verb}`,
    aliases: [`maintenance:${alias}`],
    about,
    access: 'app',
    args: ['<app>'],
    run({ app, out }, { store }) {
      store.settings.set(app, MAINTENANCE.enabled, verb === 'enable' ? 'true' : undefined);
      out.step(
        verb === 'enable'
          ? `${app} is in maintenance until: ${out.program} maintenance:disable ${app}`
          : `${app} is out of maintenance`,
      );
    },
  };
}
