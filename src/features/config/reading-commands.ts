import { orGlobal } from '../../commands/arguments.ts';
import type { Call, Command, Uses } from '../../commands/command.ts';
import { FORMAT_FLAG, wantsJson } from '../../commands/formats.ts';
import { REV_ENV_VAR } from '../../containers/settings.ts';
import { tarOf } from '../../host/tar.ts';
import { BerthError, EXIT, shown } from '../../lib/errors.ts';
import { commitOf, environmentOf } from '../../model/release.ts';
import { aligned, CONFIG_FORMATS, singleQuoted, sortedPairs } from './formats.ts';

const MERGED = { merged: { about: 'With the global values that the app does not override' } };
const READS = { access: 'app', event: 'none', args: ['<app>'] } as const;

export const configReadingCommands: readonly Command[] = [
  {
    name: 'config:get',
    about: 'Print one value. Exit 1, printing nothing, if it is not set',
    ...READS,
    args: ['<app>', '<KEY>'],
    ...orGlobal({ quoted: { about: 'Put it in single quotes for a shell' } }),
    run({ namedApp: app, args: [key = ''], flags, out }, { store }) {
      const isRevision = app && key === store.settings.computed(app, REV_ENV_VAR);
      const value =
        (isRevision ? commitOf(store.releases.current(app)?.source)?.commit : undefined) ??
        store.config.of(app).get(key);
      if (value === undefined) return EXIT.failure;
      out.line(flags.has('quoted') ? singleQuoted(value) : value);
      return 0;
    },
  },
  {
    name: 'config:show',
    aliases: ['config'],
    about: 'Print all environment variables',
    ...READS,
    ...orGlobal({ ...FORMAT_FLAG, ...MERGED }),
    run(call, parts) {
      if (wantsJson(call)) return call.out.json(Object.fromEntries(pairsOf(call, parts)));
      call.out.header(`${call.namedApp ?? 'global'} env vars`);
      return call.out.write('stdout', aligned(pairsOf(call, parts)));
    },
  },
  {
    name: 'config:keys',
    about: 'Print the names of the variables',
    ...READS,
    ...orGlobal({ ...FORMAT_FLAG, ...MERGED }),
    run(call, parts) {
      const keys = pairsOf(call, parts).map(([key]) => key);
      if (wantsJson(call)) return call.out.json(keys);
      for (const key of keys) call.out.line(key);
    },
  },
  {
    name: 'config:export',
    about: 'Print the variables for a program to read',
    ...READS,
    ...orGlobal({
      format: { about: `${[...CONFIG_FORMATS.keys()].join(', ')} (the first)`, value: '<format>' },
      ...MERGED,
    }),
    run(call, parts) {
      const name = call.flags.get('format') ?? 'exports';
      const format = CONFIG_FORMATS.get(name);
      if (format) return call.out.write('stdout', format(pairsOf(call, parts)));
      throw new BerthError(`${shown(name)} is not a format.`, {
        advice: `Use one of: ${[...CONFIG_FORMATS.keys()].join(', ')}`,
      });
    },
  },
  {
    name: 'config:bundle',
    about: 'Write a tar with one file for each variable',
    ...READS,
    ...orGlobal(MERGED),
    async run(call, parts) {
      if (call.session.interactive)
        throw new BerthError('A terminal would change the tar.', {
          advice: 'Add "> config.tar", and run ssh without -t.',
        });
      await call.out.write('stdout', await tarOf(pairsOf(call, parts)));
    },
  },
];

function pairsOf({ namedApp, flags }: Call, { store }: Uses): [string, string][] {
  const config = store.config.of(namedApp);
  return sortedPairs(
    flags.has('merged') ? environmentOf({ globals: store.config.globalsFor(namedApp), config }) : config,
  );
}
