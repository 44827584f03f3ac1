import { resolveApp } from '../../commands/authorise.ts';
import type { Call, Command } from '../../commands/command.ts';
import { FORMAT_FLAG, wantsJson } from '../../commands/formats.ts';
import { BerthError } from '../../lib/errors.ts';
import { parseConfigKey } from '../../model/config.ts';
import type { Release } from '../../model/release.ts';
import type { Needs } from './call.ts';
import { linkedApps, onDatabase } from './call.ts';
import { DatabaseTable } from './database-table.ts';
import type { Definition } from './definition.ts';
import type { LinkOrder } from './links.ts';

const PREVIEWS = { previews: { about: "For all the app's previews, in place of the app" } };
const FLAGS = {
  'no-restart': { about: 'Only store the change; the next push or restart applies it', short: 'n' },
  ...PREVIEWS,
};

export function linkCommands({ kind, configKey, logins }: Definition): Command<Needs>[] {
  function orderOf(call: Call, parts: Needs): LinkOrder {
    const app = resolveApp(
      { name: `${kind}:link`, args: ['<service>', '<app>'], deploys: true },
      call.args[1] ?? '',
      call.by,
      parts,
    );
    const forPreviews = call.flags.has('previews');
    if (forPreviews) parts.apps.requireNoPreview(app);
    call.namedApp = app;
    return { app, forPreviews, restart: !call.flags.has('no-restart') };
  }
  return [
    onDatabase(kind, 'link', {
      about:
        'Let an app reach a database, put its URL in the config, and restart. If the app fails to start, nothing changes',
      args: ['<app>'],
      flags: {
        alias: { about: 'Set <NAME>_URL in place of the usual variable', value: '<NAME>', short: 'a' },
        querystring: { about: 'Goes on the end of the URL', value: '<a=b>', short: 'q' },
        ...(logins.readers && {
          'read-only': {
            about: "With a login that can only read. The app's keys get no other way into the database",
          },
        }),
        ...FLAGS,
      },
      async run(database, call, parts) {
        const alias = call.flags.get('alias');
        const query = call.flags.get('querystring')?.replace(/^\?/, '');
        if (/[\s\p{Cc}]/u.test(query ?? ''))
          throw new BerthError('A query has no spaces.', { advice: 'For example: --querystring pool=5' });
        const key = alias && parseConfigKey(`${alias.replace(/_URL$/, '')}_URL`);
        const options = { key, query, isReadOnly: call.flags.has('read-only') };
        announce(call, await parts.databaseLinks.link(database, orderOf(call, parts), options, call));
      },
    }),
    onDatabase(kind, 'unlink', {
      about: "Take a database's URL out of an app's config, restart, and close the way to it",
      args: ['<app>'],
      flags: FLAGS,
      isForReaders: true,
      run: async (database, call, parts) =>
        announce(call, await parts.databaseLinks.unlink(database, orderOf(call, parts), call)),
    }),
    onDatabase(kind, 'promote', {
      about: `Make a linked database the app's ${configKey}`,
      args: ['<app>'],
      flags: FLAGS,
      isForReaders: true,
      run: async (database, call, parts) =>
        announce(call, await parts.databaseLinks.promote(database, orderOf(call, parts), call)),
    }),
    onDatabase(kind, 'linked', {
      about: 'Exit 0 if the app is linked to the database, and 1 if not',
      event: 'none',
      args: ['<app>'],
      flags: PREVIEWS,
      isForReaders: true,
      run: (database, call, parts) => void parts.databaseLinks.requireLink(database, orderOf(call, parts)),
    }),
    onDatabase(kind, 'links', {
      about: 'List the apps that are linked to a database',
      event: 'none',
      flags: FORMAT_FLAG,
      isForReaders: true,
      run: (database, call, parts) => list(call, linkedApps(database, call, parts)),
    }),
    {
      name: `${kind}:app-links`,
      about: 'List the databases that an app can reach',
      access: 'app',
      event: 'none',
      args: ['<app>'],
      flags: FORMAT_FLAG,
      run: (call, { store }) =>
        list(
          call,
          store
            .table(DatabaseTable)
            .reachedBy(call.app)
            .flatMap((each) => (each.kind === kind ? each.name : [])),
        ),
    },
  ];
}

function announce({ out }: Call, release: Release | undefined): void {
  out.step(release ? `v${release.number} is live` : 'Stored; the next push or ps:restart applies it');
}

function list(call: Call, names: string[]): void {
  if (wantsJson(call)) call.out.json(names);
  else for (const name of names) call.out.line(name);
}
