import type { Call, Command, Uses } from '../../commands/command.ts';
import { FORMAT_FLAG, isoTime, table, wantsJson } from '../../commands/formats.ts';
import { reportCommand } from '../../commands/report.ts';
import { setCommand } from '../../commands/set-command.ts';
import { BerthError, shown } from '../../lib/errors.ts';
import { changedKeys, checkConfig, parseConfigKey, parsePair } from '../../model/config.ts';
import { branchOf, HEADS, TRIES } from '../../model/refs.ts';
import type { Domains } from '../domains/index.ts';
import { previewName } from './names.ts';
import type { Preview } from './preview-table.ts';
import { PreviewTable } from './preview-table.ts';
import type { Previews } from './previews.ts';
import { PREVIEWS } from './settings.ts';

type Needs = Uses & { domains: Domains; previews: Previews };

const ON_AN_APP = { access: 'app', refusesPreviews: true, deploys: true } as const;

export const previewsCommands: readonly Command<Needs>[] = [
  {
    name: 'previews:enable',
    about: 'Serve every other branch that is pushed at <app>--<branch>.<domain>',
    ...ON_AN_APP,
    args: ['<app>'],
    run({ app, out }, { domains, store }) {
      store.settings.set(app, PREVIEWS.enabled, 'true');
      out.step(
        `A branch such as new-cart is now served at ${previewName(app, `${HEADS}new-cart`, '')}.${domains.main()} when you push it`,
      );
      out.step(
        `Previews get none of the config of ${app}. Give them theirs with: ${out.program} previews:config ${app} KEY=VALUE`,
      );
    },
  },
  {
    name: 'previews:disable',
    about: 'Refuse other branches again. The previews that are there stay until they expire',
    ...ON_AN_APP,
    args: ['<app>'],
    run({ app, out }, { store }) {
      store.settings.set(app, PREVIEWS.enabled, undefined);
      out.step(`${app} takes only its deploy branch`);
      if (store.table(PreviewTable).of(app).length > 0)
        out.step(`To remove its previews now: ${out.program} previews:destroy ${app} --all`);
    },
  },
  {
    name: 'previews:list',
    aliases: ['previews'],
    about: 'List the previews, each of which is an app to other commands',
    access: 'app',
    event: 'none',
    args: ['[<app>]'],
    flags: FORMAT_FLAG,
    run(call, parts) {
      const rows = call.apps
        .flatMap((app) => parts.store.table(PreviewTable).of(app))
        .map((each) => describe(each, parts));
      if (wantsJson(call)) return call.out.json(rows);
      call.out.header(call.namedApp ? `${call.namedApp} previews` : 'Previews');
      if (rows.length === 0)
        return call.out.warn(
          `There are none. Run "berth try", or push a branch after: ${call.out.program} previews:enable ${call.namedApp ?? '<app>'}`,
        );
      const cells = rows.map(({ name, branch, status, expires_at, url }) => [
        name,
        branch,
        status,
        expires_at,
        url,
      ]);
      call.out.line(table([['Preview', 'Branch', 'Status', 'Expires', 'URL'], ...cells]));
    },
  },
  {
    name: 'previews:create',
    about: 'Serve a branch that the server has already, such as one whose preview has expired',
    ...ON_AN_APP,
    event: 'args',
    args: ['<app>', '<branch>'],
    run: (call, { previews }) => previews.create(call.app, call.args[0] ?? '', call),
  },
  {
    name: 'previews:destroy',
    about: 'Remove a preview, by its name or its branch, or with "try" your own. The branch stays',
    example: 'shop new-cart',
    ...ON_AN_APP,
    event: 'args',
    args: ['<app>', '[<branch>]'],
    flags: { all: { about: 'Every preview of the app' } },
    async run(call, parts) {
      for (const { app } of chosen(call, parts)) {
        await parts.apps.destroy(app, call);
        call.out.step(`Destroyed ${app}`);
      }
    },
  },
  {
    name: 'previews:config',
    about: "Set the config that all of an app's previews start from, or with no change show it",
    example: 'shop PAYMENTS=sandbox',
    ...ON_AN_APP,
    args: ['<app>', '[<KEY=VALUE>]...'],
    flags: {
      unset: { about: 'Remove a variable', value: '<KEY>', repeats: true },
      encoded: { about: 'The values are base64' },
      ...FORMAT_FLAG,
    },
    run(call, { store }) {
      const { app, args, flags, out } = call;
      const before = store.config.forChildrenOf(app);
      if (args.length === 0 && !flags.has('unset')) {
        call.eventDetail = 'none';
        if (wantsJson(call)) return out.json(Object.fromEntries(before));
        out.header(`${app} preview config`);
        return before.size > 0
          ? out.line(table([...before].map(([key, value]) => [`${key}:`, value])))
          : undefined;
      }
      const config = new Map([
        ...before,
        ...args.map((word, at) => parsePair(word, at, flags.has('encoded'))),
      ]);
      for (const key of flags.get('unset')?.split('\0') ?? []) config.delete(parseConfigKey(key));
      checkConfig(config);
      store.config.replaceForChildren(app, config);
      call.eventDetail = changedKeys(before, config);
      out.step('Stored; each preview gets it at its next push or restart');
    },
  },
  setCommand(PREVIEWS, 'Change when previews sleep and expire. No value restores the default', {
    example: 'shop max 5',
  }),
  reportCommand({
    namespace: 'previews',
    settings: PREVIEWS,
    about: "Show an app's settings for previews",
    fields: {
      enabled: {
        about: 'Whether other branches get one',
        read: (app, { store }) => store.settings.get(app, PREVIEWS.enabled) !== undefined,
      },
    },
  }),
];

function describe(
  preview: Preview,
  { apps, domains, previews }: Needs,
): Record<'name' | 'app' | 'branch' | 'status' | 'pushed_at' | 'expires_at' | 'url', string> {
  return {
    name: preview.app,
    app: preview.parent,
    branch: branchOf(preview.ref),
    status: apps.statusOf(preview.app),
    pushed_at: isoTime(preview.pushedAt),
    expires_at: isoTime(previews.expiryOf(preview)),
    url: domains.urlsOf(preview.app)[0] ?? '',
  };
}

function chosen({ app, args: [named], flags, by }: Call, { store }: Needs): Preview[] {
  const all = store.table(PreviewTable).of(app);
  if (flags.has('all') === (named !== undefined))
    throw new BerthError('Name a preview, or give --all.', {
      advice: 'See them with',
      command: `previews:list ${app}`,
    });
  if (named === undefined) return all;
  const own = named === 'try' && previewName(app, TRIES, by.name);
  const found =
    all.find(({ ref }) => ref === HEADS + named) ?? all.find((each) => each.app === (own || named));
  if (found) return [found];
  throw new BerthError(`${app} has no preview ${shown(named)}.`, {
    advice: 'See those that it has with',
    command: `previews:list ${app}`,
  });
}
