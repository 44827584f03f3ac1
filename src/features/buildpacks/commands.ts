import { numberFlag } from '../../commands/arguments.ts';
import type { Call, Command } from '../../commands/command.ts';
import { FORMAT_FLAG, wantsJson } from '../../commands/formats.ts';
import { reportCommand } from '../../commands/report.ts';
import { sayWhenApplied, setCommand } from '../../commands/set-command.ts';
import { BUILDER, BUILDPACKS } from '../../deploy/building/settings.ts';
import { BerthError } from '../../lib/errors.ts';
import { DETECTING_BUILDERS } from '../../model/builders.ts';
import { parseBuildpack, parseBuildpacks } from '../../model/buildpacks.ts';
import { PINS } from '../../model/pins.ts';

const INDEX = { index: { about: 'The place in the list, from 1', value: '<n>' } };

export const buildpacksCommands: readonly Command[] = [
  editCommand(
    'add',
    'Build an app with one more buildpack: a URL, a name such as heroku/nodejs, or a directory of the app',
    (list, call) => list.toSpliced(placeOf(call) ?? list.length, 0, call.args[0] ?? ''),
  ),
  editCommand('set', 'Replace the first buildpack, or the one at --index', (list, call) =>
    list.toSpliced(placeOf(call) ?? 0, 1, call.args[0] ?? ''),
  ),
  {
    ...editCommand('remove', 'Remove a buildpack, by its name or by --index', (list, call) => {
      const [text] = call.args;
      const at = text === undefined ? placeOf(call) : list.indexOf(parseBuildpack(text));
      if (at !== undefined && list[at]) return list.toSpliced(at, 1);
      throw new BerthError(
        at === undefined ? 'Name a buildpack, or give --index.' : `${call.app} has no such buildpack.`,
        {
          advice: 'See those that it has with',
          command: `buildpacks:list ${call.app}`,
        },
      );
    }),
    args: ['<app>', '[<buildpack>]'],
  },
  { ...editCommand('clear', 'Remove them all', () => []), args: ['<app>'], flags: {} },
  {
    name: 'buildpacks:list',
    aliases: ['buildpacks'],
    about: 'List the buildpacks that these commands have set',
    access: 'app',
    event: 'none',
    args: ['<app>'],
    flags: FORMAT_FLAG,
    run(call, { store }) {
      const list = store.settings.list(call.app, BUILDPACKS.list);
      if (wantsJson(call)) return call.out.json(list);
      call.out.step(`${call.app} buildpack urls`);
      for (const each of list) call.out.line(`${call.flags.has('quiet') ? '' : '       '}${each}`);
    },
  },
  setCommand(BUILDPACKS, 'Choose the image that buildpacks run in. No value clears the property', {
    example: `shop stack ${PINS.packBuilderImage.value}`,
    name: 'buildpacks:set-property',
    appliedBy: () => 'ps:rebuild',
  }),
  reportCommand({
    namespace: 'buildpacks',
    settings: BUILDPACKS,
    about: "Show an app's buildpacks",
    fields: {
      list: {
        about: 'With commas between',
        read: (app, { store }) => store.settings.get(app, BUILDPACKS.list),
      },
    },
  }),
];

function placeOf(call: Call): number | undefined {
  const index = numberFlag(call, 'index', 1, 1000);
  return index && index - 1;
}

function editCommand(verb: string, about: string, edit: (list: string[], call: Call) => string[]): Command {
  return {
    name: `buildpacks:${verb}`,
    about,
    access: 'app',
    event: 'args',
    deploys: true,
    args: ['<app>', '<buildpack>'],
    flags: INDEX,
    run(call, parts) {
      const { app, out } = call;
      const { config, settings } = parts.store;
      const list = parseBuildpacks(edit(settings.list(app, BUILDPACKS.list), call));
      settings.set(app, BUILDPACKS.list, list.join() || undefined);
      out.step(
        list.length > 0 ? `The buildpacks of ${app} are ${list.join(', ')}` : `${app} has no buildpacks set`,
      );
      const selected = settings.computed(app, BUILDER.selected) ?? 'auto';
      if (list.length > 0 && ![...DETECTING_BUILDERS, 'herokuish', 'pack'].includes(selected))
        out.warn(
          `They are not used while ${selected} is selected. Run: ${out.program} builder:set ${app} selected herokuish`,
        );
      if (list.length > 0 && config.of(app).has('BUILDPACK_URL'))
        out.warn(
          `BUILDPACK_URL goes before them. Run: ${out.program} config:unset --no-restart ${app} BUILDPACK_URL`,
        );
      sayWhenApplied('ps:rebuild', call, parts);
    },
  };
}
