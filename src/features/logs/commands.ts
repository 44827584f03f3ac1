import { numberFlag, orAll } from '../../commands/arguments.ts';
import type { Call, Command, Uses } from '../../commands/command.ts';
import { setCommand } from '../../commands/properties.ts';
import { reportCommand } from '../../commands/report.ts';
import { BerthError, shown } from '../../lib/errors.ts';
import { dynoName } from '../../model/dynos.ts';
import { LIMITS } from '../../model/limits.ts';
import type { LogLine } from '../../store/past-logs.ts';

type Needs = Uses<'logs' | 'processes'>;

const DEFAULT_LINES = 100;
const QUIET = { quiet: { about: 'Only the text, with no time or name', short: 'q' } };

export const logsCommands: readonly Command<Needs>[] = [
  {
    name: 'logs',
    about: "Print an app's recent output, which runs on from one release to the next",
    access: 'app',
    event: 'none',
    args: ['<app>'],
    flags: {
      tail: { about: 'Keep printing, across deploys, until Ctrl-C', short: 't' },
      follow: { about: 'The same as --tail', short: 'f' },
      num: { about: `How many past lines of each container (${DEFAULT_LINES})`, value: '<n>', short: 'n' },
      ps: { about: 'Only this process type, such as web, web.2 or cron', value: '<type>', short: 'p' },
      ...QUIET,
    },
    async run(call, { apps, logs, processes }) {
      const { app, flags, signal } = call;
      const count = numberFlag(call, 'num', 0, LIMITS.logs.tailLines) ?? DEFAULT_LINES;
      const { release, dynos } = apps.require(app);
      if (!release) {
        throw new BerthError(`App ${app} has not been deployed`, {
          advice: 'Deploy it with "git push deploy master". If that failed, see why with',
          command: `logs:failed ${app}`,
        });
      }
      const follows = flags.has('tail') || flags.has('follow');
      const only = flags.get('ps');
      const known = [undefined, ...processes.formation(app).keys(), ...dynos.map(dynoName)];
      if (!known.includes(only) && !/^cron(?:\.\d+)?$/.test(only ?? ''))
        throw new BerthError(`${app} runs no ${shown(only ?? '')} process.`, {
          advice: 'See all its output with',
          command: `logs ${app}`,
        });
      await logs.read({ app, count, only }, follows, (line) => print(call, line), signal);
      if (follows)
        throw new BerthError('Docker has stopped.', {
          advice: 'When it is back, run',
          command: `logs ${app} -t`,
        });
    },
  },
  {
    name: 'logs:failed',
    about: 'Print the last output of the container that most recently failed a deploy',
    access: 'app',
    event: 'none',
    args: ['<app>'],
    ...orAll(QUIET),
    async run(call, { logs }) {
      for (const app of call.apps) {
        const lines = logs.failed(app);
        call.out.header(`${app} failed deploy logs`);
        if (!lines)
          call.out.warn(
            `No failed containers found. For a build that failed: ${call.out.program} builds:output ${app}`,
          );
        else if (lines.length === 0) call.out.warn('The container that failed printed nothing');
        for (const line of lines ?? []) await print(call, line);
      }
    },
  },
  setCommand('logs', 'Change how much output is kept. No value clears the property', {
    appliedBy: () => 'ps:restart',
  }),
  reportCommand({ namespace: 'logs', about: 'Show how much output is kept' }),
];

function print({ flags, out }: Call, { time, dyno, text }: LogLine): Promise<void> {
  return out.write('stdout', flags.has('quiet') ? `${text}\n` : `${time} app[${dyno}]: ${text}\n`);
}
