import type { Command, Uses } from '../../commands/command.ts';
import { FORMAT_FLAG, wantsJson } from '../../commands/formats.ts';
import { reportCommand } from '../../commands/report.ts';
import { setCommand } from '../../commands/set-command.ts';
import { DOCKER_LOCAL, PS } from '../../containers/settings.ts';
import { APP_JSON } from '../../deploy/building/settings.ts';
import { BerthError, shown } from '../../lib/errors.ts';
import { dynoName, parseProcessType } from '../../model/dynos.ts';
import { CRASH_LOOPS } from '../releases/index.ts';
import type { Sleeper } from '../sleep/index.ts';

type Needs = Uses<'processes'> & { sleeper: Sleeper };

export const psStateCommands: readonly Command<Needs>[] = [
  {
    name: 'ps:scale',
    about: 'Set how many containers each process type has, or with no counts print them',
    example: 'shop web=2 worker=1',
    access: 'app',
    event: 'args',
    deploys: true,
    args: ['<app>', '[<type>=<count>]...'],
    flags: {
      ...FORMAT_FLAG,
      'skip-deploy': { about: 'Only store the counts; the next push or restart applies them' },
    },
    async run(call, { processes }) {
      const { app, args, flags, out } = call;
      const json = wantsJson(call);
      if (args.length > 0) {
        const isDone = await processes.scale(
          app,
          new Map(args.map(parseCount)),
          { deploy: !flags.has('skip-deploy') },
          json ? { ...call, out: out.onStderr() } : call,
        );
        if (!json)
          return out.step(
            isDone ? `Scaled ${app} to ${args.join(' ')}` : 'Stored; the next push or ps:restart applies it',
          );
      } else call.eventDetail = 'none';
      const formation = [...processes.formation(app)];
      if (json) return out.json(formation.map(([type, quantity]) => ({ process_type: type, quantity })));
      out.step(`Scaling for ${app}`);
      if (!flags.has('quiet')) out.line('proctype: qty\n--------: ---');
      for (const [type, quantity] of formation) out.line(`${`${type}: `.padEnd(6)}${quantity}`);
    },
  },
  reportCommand({
    namespace: 'ps',
    settings: { ...PS, ...CRASH_LOOPS },
    aliases: ['ps'],
    about: 'Show what an app runs. --status-web.1 and its like pick one container',
    fields: {
      running: {
        about: 'true, false or mixed',
        isBare: true,
        async read(app, { processes }) {
          const states = new Set(
            (await processes.statuses(app)).map(({ container }) => container?.running === true),
          );
          return states.size > 1 ? 'mixed' : states.has(true);
        },
      },
      'can-scale': {
        about: 'False if app.json sets the scale',
        read: (app, { store }) => !store.releases.current(app)?.tasks.formation.length,
      },
      deployed: {
        about: 'Whether it has a release',
        isBare: true,
        read: (app, { apps }) => apps.require(app).release !== undefined,
      },
      processes: {
        about: 'How many containers it should have',
        isBare: true,
        read: (app, { apps }) => apps.require(app).dynos.length,
      },
      restore: {
        about: 'Whether it starts after a reboot',
        isBare: true,
        read: (app, { apps }) => !apps.require(app).stopped,
      },
    },
    more: {
      flags: /^status-[\w-]+\.\d+$/,
      read: async (app, { processes }) =>
        (await processes.statuses(app)).map((dyno) => [
          `status-${dynoName(dyno)}`,
          dyno.container
            ? `${dyno.container.running ? 'running' : 'exited'} (CID: ${(dyno.container.idOnNode ?? dyno.container.id).slice(0, 11)})`
            : 'missing',
        ]),
    },
  }),
  {
    name: 'ps:inspect',
    about: "Print what Docker knows of an app's containers, as JSON, with config values hidden",
    access: 'app',
    event: 'none',
    args: ['<app>'],
    async run({ app, out }, { processes }) {
      out.line(JSON.stringify(await processes.describe(app), null, 2));
    },
  },
  setCommand({ ...PS, ...CRASH_LOOPS }, "Change how an app's processes run. No value clears the property", {
    example: 'shop stop-timeout-seconds 60',
    around(_app, change, { args: [key], apps }, { sleeper, store }) {
      change();
      if (key !== 'sleep-after') return;
      for (const each of apps) if (store.settings.computed(each, PS.sleepAfter) === 'off') sleeper.wake(each);
    },
    appliedBy: (setting) =>
      setting === PS.procfilePath
        ? 'ps:rebuild'
        : /start-cmd|workers-and-cron/.test(setting.name)
          ? 'ps:restart'
          : undefined,
  }),
  setCommand(DOCKER_LOCAL, "Change how an app's containers start. No value clears the property", {
    example: 'shop init-process false',
    appliedBy: () => 'ps:restart',
  }),
  reportCommand({
    namespace: 'scheduler-docker-local',
    settings: DOCKER_LOCAL,
    about: "Show how an app's containers start",
  }),
  setCommand(APP_JSON, 'Choose the app.json. No value clears the property', {
    example: 'shop appjson-path deploy/app.json',
    appliedBy: () => 'ps:rebuild',
  }),
  reportCommand({ namespace: 'app-json', settings: APP_JSON, about: 'Show which app.json is chosen' }),
];

function parseCount(word: string): [string, number] {
  const [, type, count] = /^([^=]*)=(\d{1,6})$/.exec(word) ?? [];
  if (type !== undefined) return [parseProcessType(type), Number(count)];
  throw new BerthError(`${shown(word)} is not a type and a count.`, {
    advice: 'For example',
    command: 'ps:scale <app> web=2 worker=1',
  });
}
