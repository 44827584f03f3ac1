import type { Containers, Launch } from '../../containers/containers.ts';
import type { Extensions } from '../../containers/extensions.ts';
import { SHELL } from '../../containers/process-command.ts';
import { describeDuration } from '../../lib/amounts.ts';
import { unlessAborted, withDeadline } from '../../lib/cancellation.ts';
import { BerthError } from '../../lib/errors.ts';
import { listed } from '../../lib/text.ts';
import type { RolloutId } from '../../model/dynos.ts';
import { dynoName } from '../../model/dynos.ts';
import { LIMITS } from '../../model/limits.ts';
import type { Job } from '../../model/output.ts';
import { labeller, type NamedCommand } from '../../model/tasks.ts';
import type { Runtime } from '../../runtime/runtime.ts';
import type { Started } from '../rollout/dyno-starter.ts';

/** Runs app.json's berth.verify against containers that have no traffic yet. */
export class Verifier {
  constructor(
    private readonly extensions: Extensions,
    private readonly runtime: Runtime,
    private readonly containers: Containers,
  ) {}

  async verify(
    launch: Launch,
    started: readonly Started[],
    { rollout, isNewCode }: { rollout: RolloutId; isNewCode: boolean },
    job: Job,
  ): Promise<void> {
    const { app, tasks } = launch.release;
    const image = tasks.verifyImage ? await this.runtime.images.find(tasks.verifyImage) : launch.image;
    if (!image) {
      const message = 'The image that the deployed tests run in is no longer in Docker.';
      if (isNewCode)
        throw new BerthError(message, { advice: 'Make it again with ps:rebuild, on the app that built it.' });
      return job.out.warn(`${message} They are not run.`);
    }
    const env = new Map([['BERTH_HOST', this.extensions.hostOf(app)]]);
    const web = started.find(({ dyno }) => dyno.type === 'web');
    // A remote dyno's address works only from the server itself, so a container calls it by name.
    const calls = launch.remote && web?.containerId;
    const address = calls ?? (web && (web.backend ?? (await this.runtime.state(web.containerId)))?.address);
    if (address) env.set('BERTH_URL', `http://${address}:${web?.backend?.port ?? launch.ports.main}`);
    const names = listed(
      tasks.verify.map(([name]) => name),
      'and',
    );
    job.out.step(`Verifying${address ? ` at ${env.get('BERTH_URL')}` : ''}: ${names}`);

    const label = labeller(tasks.verify);
    const ms = LIMITS.deploy.verifyMs;
    const late = (): Error =>
      new BerthError(`The deployed tests were stopped after ${describeDuration(ms)}.`, {
        advice: 'Look above for one that never ends, and push again.',
      });
    const run = async ([name, command]: NamedCommand, at: number, signal: AbortSignal): Promise<string[]> => {
      const dyno = { rollout, type: 'verify', index: at + 1 };
      const id = await this.containers.create({ ...launch, image }, dyno, {
        command: [SHELL, '-c', command],
        env,
        hasNoStorage: true,
        calls,
      });
      try {
        signal.throwIfAborted();
        await this.runtime.start(id);
        for await (const line of this.runtime.logs(id, { tail: 'all', follow: true, signal }))
          await unlessAborted(job.out.detail(label(name) + line), signal);
        await this.runtime.untilExit(id, signal);
        const { exitCode } = (await this.runtime.state(id)) ?? {};
        return exitCode === 0
          ? []
          : [`The deployed test ${name} failed with exit code ${exitCode}: ${command}`];
      } finally {
        await this.containers.discard(id);
      }
    };
    const failures = await withDeadline({ ms, late, signal: job.signal }, (signal) =>
      Promise.all(tasks.verify.map((each, at) => run(each, at, signal))),
    );
    const workers = started.flatMap(({ dyno }) => (dyno.type === 'web' ? [] : dynoName(dyno)));
    if (failures.flat().length > 0)
      throw new BerthError(failures.flat().join('\n'), {
        advice: `The new containers got no traffic${workers.length > 0 ? `, but ${listed(workers, 'and')} ran meanwhile` : ''}. Mend what its output above names, and try again.`,
      });
    job.out.step(`Verified: ${names}`);
  }
}
