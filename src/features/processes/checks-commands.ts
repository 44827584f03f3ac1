import { warnOfUnknownTypes } from '../../commands/arguments.ts';
import type { Command, Uses } from '../../commands/command.ts';
import { type Field, reportCommand } from '../../commands/report.ts';
import { setCommand } from '../../commands/set-command.ts';
import { parseProcessType } from '../../model/dynos.ts';
import type { Setting } from '../../model/settings.ts';
import { ALL_TYPES, CHECKS } from '../../supervisor/settings.ts';

type Needs = Uses<'processes'>;

const LISTS = [CHECKS.disabled, CHECKS.skipped] as const;

export const checksCommands: readonly Command<Needs>[] = [
  modeCommand(
    'enable',
    'Check new containers while the old ones still serve, which is the default',
    undefined,
  ),
  modeCommand(
    'disable',
    'Stop old containers before new ones start, so that they never overlap. Requests wait meanwhile',
    CHECKS.disabled,
  ),
  modeCommand('skip', 'Switch to new containers without checking them', CHECKS.skipped),
  {
    name: 'checks:run',
    about: 'Check the containers that are running',
    access: 'app',
    event: 'none',
    args: ['<app>', '[<type>[.<n>]]'],
    run: (call, { processes }) => processes.runChecks(call.app, call.args[0], call),
  },
  setCommand(CHECKS, 'Change how old containers are retired. No value clears the property', {
    example: 'shop wait-to-retire 30',
  }),
  reportCommand({
    namespace: 'checks',
    settings: CHECKS,
    about: 'Show how an app is checked',
    fields: {
      'disabled-list': listField(CHECKS.disabled, 'The types that stop first: none, _all_, or some'),
      'skipped-list': listField(CHECKS.skipped, 'The types that are not checked'),
    },
  }),
];

function listField(name: Setting, about: string): Field<Needs> {
  return { about, read: (app, { store }) => store.settings.get(app, name) ?? 'none' };
}

function modeCommand(
  verb: string,
  about: string,
  chosen: (typeof LISTS)[number] | undefined,
): Command<Needs> {
  return {
    name: `checks:${verb}`,
    about,
    access: 'app',
    event: 'args',
    deploys: true,
    args: ['<app>', '[<type>,<type>]...'],
    run(call, parts) {
      const { app, args, out } = call;
      const { store, processes } = parts;
      const types = (args.join(',') || ALL_TYPES).split(',').map(parseProcessType);
      warnOfUnknownTypes(call, types, parts);
      const isAll = types.includes(ALL_TYPES);
      for (const name of LISTS) {
        const own = store.settings.list(app, name);
        const before =
          own.includes(ALL_TYPES) && name !== chosen ? [...processes.formation(app).keys()] : own;
        const others = isAll ? [] : before.filter((type) => !types.includes(type));
        const list = name === chosen ? [...others, ...types] : others;
        store.settings.set(app, name, list.includes(ALL_TYPES) ? ALL_TYPES : list.join(',') || undefined);
      }
      const how = {
        enable: 'new containers are checked before the switch',
        disable: 'old containers stop before new ones start',
        skip: 'new containers are not checked',
      }[verb];
      out.step(`For ${isAll ? '' : `${types.join(', ')} of `}${app}, ${how} from now on`);
    },
  };
}
