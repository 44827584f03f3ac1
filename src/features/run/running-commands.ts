import { numberFlag } from '../../commands/arguments.ts';
import { resolveApp } from '../../commands/authorise.ts';
import type { Call, Command, Uses } from '../../commands/command.ts';
import { FORMAT_FLAG, isoTime, table, wantsJson } from '../../commands/formats.ts';
import { sleep } from '../../lib/cancellation.ts';
import { BerthError, shown } from '../../lib/errors.ts';
import { quoteWord } from '../../lib/words.ts';
import { dynoName } from '../../model/dynos.ts';
import { LIMITS } from '../../model/limits.ts';
import type { AppName } from '../../model/names.ts';
import { printLines, search, tail } from '../logs/index.ts';
import { nameOf, type OneOff, type OneOffs } from './one-offs.ts';

type Needs = Uses<'logs'> & { oneOffs: OneOffs };

const FOLLOW_MS = 100;
const CONTAINER = { container: { about: 'One container, in place of the app', value: '<name>' } };
const APP_OR_CONTAINER: Pick<Command, 'args' | 'takesApp'> = {
  args: ['<app>'],
  takesApp: (args, flags) => args.length > 0 || !flags.has('container'),
};

export const runningCommands: readonly Command<Needs>[] = [
  {
    name: 'run:list',
    about: "List an app's one-off containers and cron jobs that are running",
    access: 'app',
    event: 'none',
    args: ['<app>'],
    flags: FORMAT_FLAG,
    run(call, { oneOffs }) {
      const rows = oneOffs.of(call.app).map((each) => ({
        name: nameOf(each),
        state: each.containerId ? 'running' : 'created',
        command: each.words.length === 1 ? String(each.words[0]).trim() : each.words.map(quoteWord).join(' '),
        created_at: isoTime(each.createdAt),
      }));
      if (wantsJson(call)) return call.out.json(rows);
      call.out.header(`${call.app} run containers`);
      call.out.line(
        table([
          ...(call.flags.has('quiet') ? [] : [['NAME', 'STATE', 'COMMAND', 'CREATED']]),
          ...rows.map(Object.values),
        ]),
      );
    },
  },
  {
    ...APP_OR_CONTAINER,
    name: 'run:logs',
    about: 'Print the output of detached containers, also after they have ended',
    access: 'app',
    event: 'none',
    flags: {
      ...CONTAINER,
      tail: { about: 'Keep printing until they end', short: 't' },
      num: { about: 'How many past lines of each (100)', value: '<n>', short: 'n' },
      quiet: { about: 'Only the text, with no time or name', short: 'q' },
    },
    async run(call, parts) {
      const { app, only = 'run', running } = chosenBy(call, parts);
      const logged = (): OneOff[] =>
        running().filter(({ isLogged, dyno }) => isLogged && only.startsWith(dyno.type));
      for (const { dyno, containerId: id } of logged())
        if (id) await parts.logs.catchUp({ ...dyno, app, id });
      const file = parts.logs.fileOf(app);
      if (!file) return;
      const count = numberFlag(call, 'num', 0, LIMITS.logs.tailLines) ?? 100;
      let to = file.end;
      let printed = 0;
      let follows = call.flags.has('tail') && logged().length > 0;
      for await (const lines of tail(file, { only }, { count, expected: [], to }))
        printed += await printLines(call, lines);
      while (follows) {
        await sleep(FOLLOW_MS, call.signal);
        const from = to;
        [follows, to] = [logged().length > 0, file.end];
        for await (const lines of search(file, { only }, from, to)) printed += await printLines(call, lines);
      }
      if (printed === 0)
        call.out.warn(`The log of ${app} has no line from ${only}. Only run:detached keeps its output.`);
    },
  },
  {
    ...APP_OR_CONTAINER,
    name: 'run:stop',
    about: "Stop one of those containers, or all of an app's",
    access: 'app',
    flags: CONTAINER,
    async run(call, parts) {
      const { app, only, running } = chosenBy(call, parts);
      const found = running();
      if (only && found.length === 0)
        throw new BerthError(`${app} has no running ${only}.`, {
          advice: 'See what runs with',
          command: `run:list ${app}`,
        });
      await Promise.all(found.map((each) => parts.oneOffs.stop(each)));
      call.eventDetail = found.map(nameOf);
      if (found.length === 0) call.out.warn(`${app} has no one-off container running.`);
      for (const name of call.eventDetail) call.out.line(name);
    },
  },
];

function chosenBy(call: Call, parts: Needs): { app: AppName; only: string | undefined; running(): OneOff[] } {
  const name = call.flags.get('container');
  const [, named = '', only] = /^(.+)\.((?:run|cron)\.\d+)$/.exec(name ?? '') ?? [];
  if (name !== undefined && !only)
    throw new BerthError(`${shown(name)} is not the name of a one-off container.`, {
      advice: 'One is like shop.run.1234. See them with',
      command: 'run:list <app>',
    });
  const app = only ? resolveApp({ name: 'run:list' }, named, call.by, parts) : call.app;
  call.namedApp = app;
  return {
    app,
    only,
    running: () => parts.oneOffs.of(app).filter(({ dyno }) => (only ?? dynoName(dyno)) === dynoName(dyno)),
  };
}
