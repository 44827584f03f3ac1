import { createHash } from 'node:crypto';
import { isoTime } from '../../commands/formats.ts';
import type { Verdict } from '../../commands/verdict.ts';
import { PS } from '../../containers/settings.ts';
import type { BackgroundJob } from '../../host/background.ts';
import type { Log } from '../../host/log.ts';
import { scoped, sleep } from '../../lib/cancellation.ts';
import { BerthError, messageOf, shown } from '../../lib/errors.ts';
import type { AppName } from '../../model/names.ts';
import { type Job, unattended } from '../../model/output.ts';
import type { Release } from '../../model/release.ts';
import { nextRun } from '../../model/schedule.ts';
import type { CronJob } from '../../model/tasks.ts';
import type { Store } from '../../store/store.ts';
import type { OneOffs } from '../run/index.ts';
import type { CronRun } from './run-table.ts';
import { CronRunTable } from './run-table.ts';
import { CRON } from './settings.ts';

const MINUTE_MS = 60_000;

export interface ScheduledJob extends CronJob {
  /** The same for as long as the app, the command and the schedule are. */
  id: string;
  app: AppName;
  /** Its place in app.json, from 1. */
  index: number;
  /** The same without the app, so that a suspension outlasts a rename. */
  key: string;
  timezone: string | undefined;
}

interface Run {
  cancel(reason: Error): void;
  over: Promise<unknown>;
}

/** Runs app.json's cron jobs. A time that passes while Berth is down is not made up for. */
export class CronScheduler {
  private readonly runs = new Map<string, Set<Run>>();

  constructor(
    private readonly store: Store,
    private readonly oneOffs: OneOffs,
    private readonly log: Log,
    private readonly shutdown: AbortSignal,
  ) {}

  jobsOf(app: AppName): ScheduledJob[] {
    const release = this.store.releases.current(app);
    return release ? this.jobsIn(release) : [];
  }

  require(app: AppName, id: string): ScheduledJob {
    const found = this.jobsOf(app).find((job) => job.id === id);
    if (found) return found;
    throw new BerthError(`${app} has no cron job ${shown(id)}.`, {
      advice: 'See their ids with',
      command: `cron:list ${app}`,
    });
  }

  setSuspended({ app, key }: ScheduledJob, isSuspended: boolean): void {
    const { settings } = this.store;
    const others = settings.list(app, CRON.suspended).filter((each) => each !== key);
    settings.set(app, CRON.suspended, [...others, ...(isSuspended ? [key] : [])].join() || undefined);
  }

  /** Newest first. */
  runsOf({ app, id }: ScheduledJob): CronRun[] {
    return this.store.table(CronRunTable).of(app, id);
  }

  /** A job has failed until a later run of it succeeds. */
  check(): Verdict[] {
    return this.allJobs().flatMap((job): Verdict[] => {
      const { app, id, index, command, maintenance } = job;
      const [last] = this.runsOf(job);
      if (!last || last.exitCode === 0 || maintenance) return [];
      // The command is not shortened, or an alert could not mask a secret in it.
      return [
        {
          status: 'warn',
          message: `In ${app}, the cron job ${JSON.stringify(command)} failed at ${isoTime(last.endedAt)}. ${last.problem ?? `It exited with code ${last.exitCode}.`}`,
          advice: 'Once that is mended, run it again with',
          command: `cron:run ${app} ${id}`,
          problem: { kind: 'cron', subject: id, apps: [app], logs: { only: `cron.${index}` } },
        },
      ];
    });
  }

  everyMinute(): BackgroundJob {
    let last = new Date();
    const run = async (): Promise<void> => {
      await sleep(MINUTE_MS - (Date.now() % MINUTE_MS), this.shutdown);
      const now = new Date();
      // If the clock was put back, those minutes have had their runs.
      if (now <= last) return;
      const isDue = (job: ScheduledJob): boolean =>
        !job.maintenance && Number(nextRun(job.schedule, last, job.timezone)) <= Number(now);
      for (const job of this.allJobs().filter(isDue)) this.runUnattended(job, undefined);
      last = now;
    };
    return { name: 'Starting cron jobs', everyMs: 0, run };
  }

  /** Its output goes to the app's logs, and its result to the events. */
  runUnattended(scheduled: ScheduledJob, ttlMs: number | undefined): void {
    const { app, id } = scheduled;
    const record = (exitCode: number, why = ''): void => {
      this.log[exitCode === 0 ? 'info' : 'warn'](
        { app, job: id, exitCode },
        `cron job ended${why && `: ${why}`}`,
      );
      // One that runs every minute would push every other event out.
      if (exitCode !== 0)
        this.store.events.add({
          author: 'berth',
          action: 'cron',
          app,
          detail: `${id} ${why}`.trim(),
          exitCode,
        });
    };
    this.run(scheduled, ttlMs, unattended(this.shutdown, 'a cron job')).then(record, (error) =>
      record(1, messageOf(error)),
    );
  }

  async run(
    { app, id, index, command, policy }: ScheduledJob,
    ttlMs: number | undefined,
    job: Job,
  ): Promise<number> {
    const runs = this.runs.get(id) ?? new Set();
    if (policy === 'forbid' && runs.size > 0)
      throw new BerthError('Its last run has not ended, and its concurrency_policy is forbid.', {
        advice: 'Try again when that has.',
      });
    const replaced = policy === 'replace' ? [...runs] : [];
    for (const other of replaced) other.cancel(new BerthError('A newer run has replaced this one.'));
    return scoped([job.signal], (scope) => {
      const order = { words: [`${command} `], cronIndex: index, ttlMs };
      const result = Promise.all(replaced.map(({ over }) => over)).then(() =>
        this.oneOffs.run(
          app,
          order,
          { stdin: undefined, write: job.out.write },
          { ...job, signal: scope.signal },
        ),
      );
      const startedAt = Date.now();
      const keep = (exitCode: number, problem: string | null): void =>
        this.store.table(CronRunTable).add(
          app,
          { job: id, startedAt, endedAt: Date.now(), exitCode, problem },
          this.jobsOf(app).map((each) => each.id),
        );
      // One that its caller or a stop of Berth has cut off says nothing about the job.
      const kept = result.then(
        (exitCode) => keep(exitCode, null),
        (error) => job.signal.aborted || keep(1, messageOf(error)),
      );
      const run = { cancel: (reason: Error) => scope.abort(reason), over: kept.catch(() => {}) };
      this.runs.set(id, runs.add(run));
      return result.finally(() => runs.delete(run) && runs.size === 0 && this.runs.delete(id));
    });
  }

  private allJobs(): ScheduledJob[] {
    const { apps, releases, settings } = this.store;
    // A preview's jobs would send mail and charge cards twice.
    const mayRun = ({ app }: Release): boolean =>
      !apps.parentOf(app) && settings.computed(app, PS.workersAndCron) === 'on';
    return releases
      .withCron()
      .filter(mayRun)
      .flatMap((release) => this.jobsIn(release));
  }

  private jobsIn({ app, tasks }: Release): ScheduledJob[] {
    const { settings } = this.store;
    const suspended = settings.list(app, CRON.suspended);
    return tasks.cron.map((job, at) => {
      const key = cronKeyOf(job);
      return {
        ...job,
        app,
        key,
        index: at + 1,
        id: shortHash(app, job.command, job.schedule),
        maintenance: job.maintenance || suspended.includes(key) || settings.computed(app, CRON.maintenance),
        timezone: settings.computed(app, CRON.timezone),
      };
    });
  }
}

export function cronKeyOf({ command, schedule }: Pick<CronJob, 'command' | 'schedule'>): string {
  return shortHash(command, schedule);
}

function shortHash(...words: string[]): string {
  return createHash('sha256').update(JSON.stringify(words)).digest().readUIntBE(0, 6).toString(36);
}
