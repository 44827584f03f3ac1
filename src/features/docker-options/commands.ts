import { warnOfUnknownTypes } from '../../commands/arguments.ts';
import type { Call, Command, Uses } from '../../commands/command.ts';
import { reportCommand } from '../../commands/report.ts';
import { sayWhenApplied } from '../../commands/set-command.ts';
import { BerthError, shown } from '../../lib/errors.ts';
import { listed } from '../../lib/text.ts';
import {
  describeOption,
  fitsPhase,
  PHASES,
  type Phase,
  type PlacedOption,
  parseDockerOptions,
} from '../../model/docker-options.ts';
import { parseProcessType } from '../../model/dynos.ts';
import type { Storage } from '../storage/index.ts';
import { addOptions, allOptionsOf, removeOption, withoutSecret } from './edits.ts';

type Needs = Uses<'processes'> & { storage: Storage };

const PROCESS = {
  process: { about: 'Only for this process type, in the deploy phase', value: '<type>', repeats: true },
};
const EDIT = {
  access: 'admin',
  args: ['<app>', '<phases>', '<option>...'],
  flags: PROCESS,
  takesOptions: true,
} as const;

export const dockerOptionsCommands: readonly Command<Needs>[] = [
  {
    ...EDIT,
    name: 'docker-options:add',
    about:
      'Give Docker options to the phases build, deploy or run, with commas between. It takes --shm-size, --ulimit, --cap-add, --cap-drop, --device, --add-host, --user, --volume, --build-arg and --target',
    example: 'shop deploy --shm-size=256m',
    deploys: true,
    async run(call, parts) {
      const options = optionsOf(call);
      await addOptions(call.app, options, parts, call);
      warnOfUnknownTypes(
        call,
        typesOf(call).flatMap((type) => type ?? []),
        parts,
      );
      tell('Added', options, call, parts);
    },
  },
  {
    ...EDIT,
    name: 'docker-options:remove',
    about: 'Take such options away. The files of a volume stay',
    example: 'shop deploy --shm-size=256m',
    run(call, parts) {
      const options = optionsOf(call);
      const removed = options.filter((option) => removeOption(call.app, option, parts));
      for (const each of options.filter((option) => !removed.includes(option)))
        call.out.warn(`${call.app} has no ${withoutSecret(each)} in the ${each.phase} phase.`);
      tell('Removed', removed, call, parts);
    },
  },
  {
    name: 'docker-options:clear',
    about: 'Take all options from those phases, or from all three. Storage stays mounted',
    access: 'admin',
    args: ['<app>', '[<phases>]...'],
    flags: PROCESS,
    run(call, parts) {
      const phases = call.args.length > 0 ? parsePhases(call.args.join()) : PHASES;
      const all = allOptionsOf(call.app, parts).filter(
        ({ phase, type }) => phases.includes(phase) && typesOf(call).includes(type),
      );
      tell(
        'Removed',
        all.filter((each) => each.name !== 'volume' && removeOption(call.app, each, parts)),
        call,
        parts,
      );
      if (all.some(({ name }) => name === 'volume'))
        call.out.step(`Its storage stays. See it with: ${call.out.program} storage:list ${call.app}`);
    },
  },
  {
    name: 'docker-options:list',
    about: 'Print the options of one phase, one to a line',
    access: 'admin',
    event: 'none',
    args: ['<app>'],
    flags: { ...PROCESS, phase: { about: 'build, deploy or run (deploy)', value: '<phase>' } },
    run(call, parts) {
      const phases = parsePhases(call.flags.get('phase') ?? 'deploy');
      for (const each of allOptionsOf(call.app, parts))
        if (phases.includes(each.phase) && typesOf(call).includes(each.type))
          call.out.line(describeOption(each));
    },
  },
  {
    ...reportCommand<Needs>({
      namespace: 'docker-options',
      aliases: ['docker-options'],
      about: "Show an app's Docker options",
      more: {
        flags: /^docker-options-(?:build|run|deploy(?:\.[\w-]+)?)$/,
        read(app, parts) {
          const rows = new Map<string, string[]>(PHASES.map((phase) => [phase, []]));
          for (const each of allOptionsOf(app, parts)) {
            const key = each.type ? `${each.phase}.${each.type}` : each.phase;
            rows.set(key, [...(rows.get(key) ?? []), describeOption(each)]);
          }
          return [...rows].map(([key, options]) => [`docker-options-${key}`, options.join(' ')]);
        },
      },
    }),
    access: 'admin',
  },
];

function parsePhases(text: string): readonly Phase[] {
  return [...new Set(text.toLowerCase().split(','))].map((word) => {
    const phase = PHASES.find((each) => each === word.trim());
    if (phase) return phase;
    throw new BerthError(`${shown(word.replace(/[ =].*/s, ''))} is not a phase.`, {
      advice: 'After the app come build, deploy or run, with commas between, as in',
      command: 'docker-options:add <app> deploy,run --shm-size 256m',
    });
  });
}

function typesOf({ flags }: Call): (string | undefined)[] {
  return flags.get('process')?.split('\0').map(parseProcessType) ?? [undefined];
}

function optionsOf(call: Call): PlacedOption[] {
  const [text = '', ...words] = call.args;
  const phases = parsePhases(text);
  const second = PHASES.find((phase) => phase === words[0]);
  if (second)
    throw new BerthError('Phases have commas between them, and no space.', {
      advice: `Write ${[...phases, second].join()}.`,
    });
  if (call.flags.has('process') && phases.join() !== 'deploy')
    throw new BerthError('--process goes only with the deploy phase.', {
      advice: 'Give the other phases in a command of their own.',
    });
  return parseDockerOptions(words).flatMap((option) => {
    const [fitting, others] = [true, false].map((fits) =>
      phases.filter((phase) => fitsPhase(option, phase) === fits),
    ) as [Phase[], Phase[]];
    const problem = `--${option.name} does nothing in the phase ${listed(others, 'or')}`;
    if (fitting.length === 0)
      throw new BerthError(`${problem}.`, {
        advice: `Give it to ${listed(
          PHASES.filter((phase) => fitsPhase(option, phase)),
          'or',
        )}.`,
      });
    if (others.length > 0) call.out.warn(`${problem}, so it is left out there.`);
    return fitting.flatMap((phase) => typesOf(call).map((type) => ({ ...option, phase, type })));
  });
}

function tell(verb: string, options: readonly PlacedOption[], call: Call, parts: Needs): void {
  call.eventDetail = [...new Set(options.map(withoutSecret))];
  for (const each of options)
    call.out.step(`${verb} ${withoutSecret(each)} (${[each.phase, each.type ?? []].flat().join(', ')})`);
  if (options.some(({ phase }) => phase === 'build')) sayWhenApplied('ps:rebuild', call, parts);
  else if (options.some(({ phase }) => phase === 'deploy')) sayWhenApplied('ps:restart', call, parts);
}
