import type { AppLogs } from '../../containers/app-logs.ts';
import type { Containers, Launch } from '../../containers/containers.ts';
import { SHELL } from '../../containers/process-command.ts';
import { describeDuration } from '../../lib/amounts.ts';
import { onAbort, scoped, unlessAborted, withDeadline } from '../../lib/cancellation.ts';
import { BerthError } from '../../lib/errors.ts';
import { quoteWord } from '../../lib/words.ts';
import type { Dyno, RolloutId } from '../../model/dynos.ts';
import { LIMITS } from '../../model/limits.ts';
import type { AppName } from '../../model/names.ts';
import type { Job } from '../../model/output.ts';
import { mainImageOf, withImages } from '../../model/services.ts';
import type { Runtime } from '../../runtime/runtime.ts';
import { explainExit } from '../checks/diagnosis.ts';

const TITLES = {
  predeploy: 'predeploy script',
  release: 'release command',
  'first-deploy': 'postdeploy script of a first deploy',
  postdeploy: 'postdeploy script',
};

export type ReleaseTask = keyof typeof TITLES;

/** Commands that run once during a deploy, each in a container of its own. */
export class ReleaseTasks {
  private readonly running = new Map<AppName, AbortController>();

  constructor(
    private readonly runtime: Runtime,
    private readonly containers: Containers,
    private readonly logs: AppLogs,
    private readonly shutdown: AbortSignal,
  ) {}

  /** Whether one was running. */
  cancel(app: AppName, reason: Error): boolean {
    this.running.get(app)?.abort(reason);
    return this.running.has(app);
  }

  async run(task: ReleaseTask, command: string, launch: Launch, rollout: RolloutId, job: Job): Promise<void> {
    job.out.step(`Running the ${TITLES[task]}: ${command}`);
    const dyno = { rollout, type: task, index: 1 };
    const id = await this.containers.create(launch, dyno, { command });
    await this.finish(task, launch, dyno, id, job).finally(() => this.containers.discard(id));
  }

  /** Resolves to the launch of an image that has the script's changes to files. */
  async predeploy(command: string, launch: Launch, rollout: RolloutId, job: Job): Promise<Launch> {
    const { runtime, containers } = this;
    job.out.step(`Running the ${TITLES.predeploy}: ${command}`);
    const dyno = { rollout, type: 'predeploy', index: 1 };
    // A container's environment would be saved in the image, so the config comes as input.
    const exports = [...containers.environment(launch, dyno)].map(
      ([key, value]) => `export ${key}=${quoteWord(value)}\n`,
    );
    const id = await containers.create(launch, dyno, { command: [SHELL, '-s'], isBare: true, input: 'pipe' });
    try {
      await scoped([this.shutdown], async ({ signal }) => {
        const { stdin } = await runtime.terminals.attach(id, false, signal);
        stdin.end(`${exports.join('')}exec ${SHELL} -c ${quoteWord(command)} </dev/null\n`);
        // Its output is read from the log, and would otherwise back up here.
        stdin.resume();
        await this.finish('predeploy', launch, dyno, id, job);
      });
      const imageId = await runtime.images.commit(id, launch.image);
      const image = { ...launch.image, id: imageId };
      const services = withImages(launch.release.services, new Map([[mainImageOf(launch.release), imageId]]));
      return {
        ...launch,
        release: { ...launch.release, services },
        image,
        images: new Map([...launch.images, [imageId, image]]),
      };
    } finally {
      await containers.discard(id);
    }
  }

  private async finish(task: ReleaseTask, launch: Launch, dyno: Dyno, id: string, job: Job): Promise<void> {
    const { runtime } = this;
    const ms = LIMITS.deploy.releaseCommandMs;
    const late = (): Error =>
      new BerthError(`The ${TITLES[task]} was stopped after ${describeDuration(ms)}.`, {
        advice: 'It has to finish by itself. Move a server or worker out of it, and push again.',
      });
    const { app } = launch.release;
    const follow = async (signal: AbortSignal): Promise<void> => {
      await runtime.start(id);
      for await (const line of runtime.logs(id, { tail: 'all', follow: true, signal }))
        await unlessAborted(job.out.detail(line), signal);
      await runtime.untilExit(id, signal);
    };
    job.signal.throwIfAborted();
    await scoped([this.shutdown], (scope) => {
      this.running.set(app, scope);
      // Half a migration is worse than a whole one, so it does not end with its caller's connection.
      const stopListening = onAbort(job.signal, () => {
        const { reason } = job.signal;
        if (!(reason instanceof BerthError && reason.details.isCallerGone)) scope.abort(reason);
        else
          job.out.warn(
            `The connection is gone, and the ${TITLES[task]} runs to its end. To stop it: ${job.out.program} builds:cancel ${app}`,
          );
      });
      return withDeadline({ ms, late, signal: scope.signal }, follow).finally(() => {
        stopListening();
        this.running.delete(app);
      });
    }).catch((error) => {
      throw leavingChanges(error, `The ${TITLES[task]} was cut off, and what it had done stays.`);
    });
    const state = await runtime.state(id);
    if (state?.exitCode === 0) return;
    await this.logs.keepFailed({ ...dyno, app: launch.release.app, id }).catch(() => {});
    throw explainExit(`The ${TITLES[task]}`, state);
  }
}

/** For a failure that comes after one of `tasks` has run, perhaps on the app's database. */
export function afterTasks(error: unknown, tasks: readonly ReleaseTask[]): unknown {
  const titles = tasks.map((task) => `the ${TITLES[task]}`).join(' and ');
  return tasks.length > 0
    ? leavingChanges(error, `Before that, ${titles} ran, and what was done there stays.`)
    : error;
}

function leavingChanges(error: unknown, text: string): unknown {
  if (!(error instanceof BerthError)) return error;
  const note = [error.details.note ?? [], text].flat().join('\n');
  return new BerthError(error.message, { ...error.details, note, hasLeftChanges: true });
}
