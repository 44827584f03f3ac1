import { randomBytes } from 'node:crypto';
import type { Command, Uses } from '../../commands/command.ts';
import { FORMAT_FLAG, table, wantsJson } from '../../commands/formats.ts';
import { BerthError } from '../../lib/errors.ts';
import { newSecret } from '../../lib/secrets.ts';
import { listed } from '../../lib/text.ts';
import { warnOfPlainHttp } from '../access/index.ts';
import type { Announcer, Domains } from '../domains/index.ts';
import type { Sources } from '../sources/index.ts';
import { followsNothing } from '../sources/index.ts';
import type { Hook } from './hook-table.ts';
import { HookTable } from './hook-table.ts';

type Needs = Uses<'health'> & { announcer: Announcer; domains: Domains; sources: Sources };

export const hooksCommands: readonly Command<Needs>[] = [
  {
    name: 'hooks:create',
    about:
      "Print the URL and secret with which CI or a git host's webhook has the app fetch its newest artifact, image or synced branch",
    access: 'admin',
    deploys: true,
    refusesPreviews: true,
    args: ['<app>'],
    flags: { force: { about: 'Replace the secret of the hook that it has' }, ...FORMAT_FLAG },
    run(call, parts) {
      const { app, out } = call;
      const { followed } = parts.store;
      const hooks = parts.store.table(HookTable);
      const known = hooks.of(app);
      const isJson = wantsJson(call);
      if (known && !call.flags.has('force'))
        throw new BerthError(`${app} has a hook already.`, {
          advice: 'For a new secret at the same URL, which ends the old one',
          command: `hooks:create --force ${app}`,
        });
      const hook = { app, id: known?.id ?? randomBytes(8).toString('hex'), secret: newSecret('berthhook') };
      hooks.set(hook);
      const url = urlOf(hook, parts);
      if (isJson) out.json({ app, url, secret: hook.secret });
      else {
        out.header(`${app} deploy hook`);
        void out.detail(
          table([
            ['URL:', url],
            ['Secret:', hook.secret],
          ]),
        );
        out.step(
          'Give both to a webhook on GitHub, GitLab, Gitea or Bitbucket. Or keep the secret in your CI as BERTH_HOOK_SECRET, and run:',
        );
        void out.detail(
          `curl --fail-with-body -X POST -H "Authorization: Bearer $BERTH_HOOK_SECRET" "${url}?wait"`,
        );
      }
      if (!followed.of(app)) out.error(followsNothing(app));
      warnOfPlainHttp(call, parts);
    },
  },
  {
    name: 'hooks:list',
    aliases: ['hooks'],
    about: 'List the deploy hooks, without their secrets',
    access: 'app',
    event: 'none',
    args: ['[<app>]'],
    flags: FORMAT_FLAG,
    run(call, parts) {
      const rows = call.apps
        .flatMap((app) => parts.store.table(HookTable).of(app) ?? [])
        .map((hook) => ({ app: hook.app, url: urlOf(hook, parts) }));
      if (wantsJson(call)) return call.out.json(rows);
      call.out.header('Deploy hooks');
      if (rows.length === 0)
        return call.out.warn(`There are none. Make one with: ${call.out.program} hooks:create <app>`);
      call.out.line(table(rows.map(({ app, url }) => [app, url])));
    },
  },
  {
    name: 'hooks:destroy',
    about: "Delete an app's deploy hook",
    access: 'admin',
    args: ['<app>'],
    run({ app, out }, { store }) {
      if (!store.table(HookTable).of(app))
        throw new BerthError(`${app} has no hook.`, {
          advice: 'See those that there are with',
          command: 'hooks:list',
        });
      store.table(HookTable).remove(app);
      out.step(`Deleted the hook of ${app}`);
    },
  },
  {
    name: 'hooks:run',
    about:
      'Do what the hook does: deploy the newest artifact, image or synced branch, unless that is what runs',
    access: 'app',
    args: ['<app>'],
    async run(call, { announcer, apps, health, sources }) {
      const { app, signal } = call;
      if (await sources.update(app, call)) return announcer.announce(app, call);
      const problems = await health.problemsOf(apps.require(app), signal);
      if (problems.length > 0)
        throw new BerthError(`Nothing is new, and ${listed(problems, 'and')}.`, {
          advice: 'See why with',
          command: `logs ${app}`,
        });
    },
  },
];

function urlOf({ id }: Hook, { domains }: Needs): string {
  return `${domains.ownUrl()}/hooks/${id}`;
}
