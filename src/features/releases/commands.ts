import type { Command, Uses } from '../../commands/command.ts';
import { FORMAT_FLAG, isoTime, table, wantsJson } from '../../commands/formats.ts';
import { reportCommand } from '../../commands/report.ts';
import { setCommand } from '../../commands/set-command.ts';
import { BerthError, shown } from '../../lib/errors.ts';
import { type AppName, noSuchApp, parseAppName } from '../../model/names.ts';
import { SERVER } from '../../model/principal.ts';
import { type Release, revisionOf, type Source } from '../../model/release.ts';
import { mainImageOf, processesOf } from '../../model/services.ts';
import type { Promotions } from './promotions.ts';
import { RELEASES } from './settings.ts';

type Needs = Uses<'processes' | 'releases' | 'rollbacks'> & { promotions: Promotions };

export const releasesCommands: readonly Command<Needs>[] = [
  {
    name: 'releases:list',
    event: 'none',
    aliases: ['releases'],
    about: 'List what an app has run, newest first',
    access: 'app',
    args: ['<app>'],
    flags: FORMAT_FLAG,
    run(call, { apps, store }) {
      const releases = store.releases.all(call.app);
      const isCurrent = ({ number }: Release): boolean => number === apps.require(call.app).release;
      if (wantsJson(call))
        return call.out.json(releases.map((release) => asJson(release, isCurrent(release))));
      call.out.header(`${call.app} releases`);
      if (releases.length === 0) return call.out.warn(`${call.app} has not been deployed`);
      const rows = releases.map((release) => [
        `v${release.number}${isCurrent(release) ? ' *' : ''}`,
        isoTime(release.createdAt),
        release.author,
        release.reason,
        release.source.kind,
        describe(release.source),
      ]);
      call.out.line(table(rows));
    },
  },
  {
    name: 'releases:info',
    about: 'Show one release, by default the current. Its config is shown by name only',
    access: 'app',
    event: 'none',
    args: ['<app>', '[<vN>]'],
    flags: FORMAT_FLAG,
    async run(call, { apps, releases }) {
      const { app, out } = call;
      const current = apps.require(app).release;
      const release = releases.require(app, parseNumber(call.args[0]) ?? current);
      const { number, port, config, source } = release;
      const processes = processesOf(release);
      const hasImage = await releases.hasImage(release);
      if (wantsJson(call))
        return out.json({
          ...asJson(release, number === current),
          port,
          processes: Object.fromEntries(processes),
          config_keys: [...config.keys()].sort(),
          has_image: hasImage,
        });
      out.header(`${app} v${number}${number === current ? ', the current release' : ''}`);
      const rows = [
        ['When:', isoTime(release.createdAt)],
        ['By:', release.author],
        ['Why:', release.reason],
        ['Source:', `${source.kind} ${describe(source)}`],
        ['Revision:', revisionOf(source)],
        ['Image:', `${mainImageOf(release)}${hasImage ? '' : ', which has been pruned'}`],
        ['Port:', String(port)],
        ['Config:', [...config.keys()].sort().join(' ')],
        ...[...processes].map(([type, command]) => [`${type}:`, command]),
      ];
      void out.detail(table(rows));
    },
  },
  {
    name: 'releases:rollback',
    event: 'args',
    about: "Run an earlier release's image and config again, by default the one before the current",
    example: 'shop v7',
    access: 'app',
    args: ['<app>', '[<vN>]'],
    flags: {
      'code-only': { about: "Keep today's config, and by default go to the last release with other code" },
    },
    async run(call, { rollbacks, store }) {
      const { app, out } = call;
      const codeOnly = call.flags.has('code-only');
      const release = await rollbacks.rollBack(app, parseNumber(call.args[0]), { codeOnly }, call);
      out.step(`v${release.number} is live`);
      const kind = store.followed.of(app)?.kind;
      if (kind === 'artifact' || kind === 'image')
        out.warn(
          `${app} still follows its ${kind}, so ps:restart deploys the newest again, unless given --no-fetch.`,
        );
    },
  },
  {
    name: 'releases:promote',
    about: "Run the image that an app runs in another app too, with that one's own config. Nothing is built",
    example: 'shop-staging shop',
    access: 'app',
    args: ['<app>', '<target-app>'],
    async run(call, { apps, promotions }) {
      const from = call.app;
      const to = parseAppName(call.args[0] ?? '');
      if (!apps.exists(to) || !call.by.may('use', to)) throw noSuchApp(to, call.by.may('control', SERVER));
      Object.assign(call, { namedApp: to, eventDetail: ['from', from] });
      await promotions.promote(from, to, call);
    },
  },
  setCommand(RELEASES, 'Promote an app by itself whenever its deployed tests pass. No value ends that', {
    example: 'shop-staging promote-to shop',
    changing: (_name, to, { promotions }, app) => promotions.checkTarget(app as AppName, to as AppName),
    around(app, change, { args: [, to], out }) {
      change();
      if (to) out.warn(`Whoever can push to ${app} can now run code with the config of ${to}.`);
    },
  }),
  reportCommand({ namespace: 'releases', settings: RELEASES, about: 'Show where an app is promoted to' }),
];

function parseNumber(text: string | undefined): number | undefined {
  if (text === undefined || /^v?\d{1,9}$/i.test(text))
    return text === undefined ? text : Number(text.replace(/^v/i, ''));
  throw new BerthError(`${shown(text)} is not a release.`, { advice: 'Name one such as v3.' });
}

function describe(source: Source): string {
  const short = revisionOf(source).replace(/^(sha256:\w{12}|\w{7}).*/, '$1');
  if (source.kind === 'artifact') return [short, source.version ?? [], source.origin].flat().join(' ');
  return `${short} ${source.kind === 'docker-image' ? source.reference : (source.origin ?? source.branch)}`;
}

function asJson(release: Release, current: boolean): object {
  const { number, createdAt, author, reason } = release;
  const { promotedFromApp: _internal, ...source } = release.source;
  return {
    number,
    current,
    created_at: isoTime(createdAt),
    author,
    reason,
    image: mainImageOf(release),
    source,
  };
}
