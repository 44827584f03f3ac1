import type { Command, Uses } from '../../commands/command.ts';
import { FORMAT_FLAG, isoTime, table, wantsJson } from '../../commands/formats.ts';
import { reportCommand } from '../../commands/report.ts';
import { setCommand } from '../../commands/set-command.ts';
import { PS } from '../../containers/settings.ts';
import { BerthError } from '../../lib/errors.ts';
import { nextRun } from '../../model/schedule.ts';
import { TTL_FLAG, ttlOf } from '../run/index.ts';
import type { CronRun } from './run-table.ts';
import type { CronScheduler, ScheduledJob } from './scheduler.ts';
import { CRON } from './settings.ts';

type Needs = Uses & { cron: CronScheduler };

interface Listed extends Pick<ScheduledJob, 'id' | 'app' | 'command' | 'schedule' | 'maintenance'> {
  concurrency_policy: string;
  next_run: string | null;
  last_run: { ended_at: string; exit_code: number } | null;
}

export const cronCommands: readonly Command<Needs>[] = [
  {
    name: 'cron:list',
    about: "List the cron jobs in an app's app.json",
    access: 'app',
    event: 'none',
    args: ['<app>'],
    flags: FORMAT_FLAG,
    run(call, { apps, cron, store }) {
      const isOff =
        apps.require(call.app).stopped || store.settings.computed(call.app, PS.workersAndCron) === 'off';
      const jobs = cron.jobsOf(call.app).map((job) => describe(job, isOff, cron.runsOf(job)[0]));
      if (wantsJson(call)) return call.out.json(jobs);
      const rows = jobs.map((job) => [
        job.id,
        job.schedule,
        job.concurrency_policy,
        job.next_run ?? 'suspended',
        job.command,
      ]);
      call.out.line(
        table([
          ...(call.flags.has('quiet') ? [] : [['ID', 'Schedule', 'Concurrency', 'Next run', 'Command']]),
          ...rows,
        ]),
      );
    },
  },
  {
    name: 'cron:run',
    about: 'Run a cron job now, and exit with its code',
    access: 'app',
    event: 'args',
    args: ['<app>', '<id>'],
    flags: { detach: { about: 'Do not wait. Its output is in the logs' }, ...TTL_FLAG },
    run(call, { cron }) {
      const job = cron.require(call.app, call.args[0] ?? '');
      if (!call.flags.has('detach')) return cron.run(job, ttlOf(call), call);
      cron.runUnattended(job, ttlOf(call));
      call.out.step(
        `Started. See its output with: ${call.out.program} logs ${call.app} -p cron.${job.index}`,
      );
    },
  },
  {
    name: 'cron:suspend',
    about: 'Keep a cron job from starting by itself. A run that has begun goes on',
    access: 'app',
    event: 'args',
    args: ['<app>', '<id>'],
    run({ app, args: [id = ''], out }, { cron }) {
      cron.setSuspended(cron.require(app, id), true);
      out.step(
        `Suspended, until its command or schedule changes, or you run: ${out.program} cron:resume ${app} ${id}`,
      );
    },
  },
  {
    name: 'cron:resume',
    about: 'Let a suspended cron job start again',
    access: 'app',
    event: 'args',
    args: ['<app>', '<id>'],
    run({ app, args: [id = ''], out }, { cron, store }) {
      cron.setSuspended(cron.require(app, id), false);
      if (!cron.require(app, id).maintenance) return out.step('Resumed');
      throw store.settings.computed(app, CRON.maintenance)
        ? new BerthError(`All cron jobs of ${app} are suspended.`, {
            advice: 'Run',
            command: `cron:set ${app} maintenance false`,
          })
        : new BerthError('app.json has "maintenance" for that job.', {
            advice: 'Take it out there, and push.',
          });
    },
  },
  setCommand(CRON, 'Choose the time zone of cron jobs, or suspend them all. No value clears the property', {
    example: 'shop timezone Europe/Paris',
  }),
  reportCommand({
    namespace: 'cron',
    settings: CRON,
    about: 'Count the cron jobs, and show their settings',
    fields: {
      'task-count': { about: 'How many there are', read: (app, { cron }) => cron.jobsOf(app).length },
    },
  }),
];

function describe(
  { id, app, command, schedule, policy, maintenance, timezone }: ScheduledJob,
  isOff: boolean,
  last: CronRun | undefined,
): Listed {
  const next = maintenance || isOff ? undefined : nextRun(schedule, new Date(), timezone);
  return {
    id,
    app,
    command,
    schedule,
    concurrency_policy: policy,
    maintenance,
    next_run: next ? isoTime(next.getTime()) : null,
    last_run: last ? { ended_at: isoTime(last.endedAt), exit_code: last.exitCode } : null,
  };
}
