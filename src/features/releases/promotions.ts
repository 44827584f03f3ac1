import type { Uses } from '../../commands/command.ts';
import type { Code } from '../../deploy/code.ts';
import { BerthError, messageOf } from '../../lib/errors.ts';
import type { AppName } from '../../model/names.ts';
import type { Job } from '../../model/output.ts';
import { type Release, revisionOf } from '../../model/release.ts';
import type { Announcer } from '../domains/index.ts';
import { RELEASES } from './settings.ts';

type Needs = Uses<'deployer' | 'releases'> & { announcer: Announcer };

/** One app's image, run by another with that one's own config. */
export class Promotions {
  constructor(private readonly parts: Needs) {}

  /** Takes what `from` runs when it is asked, and not what it may run after a wait. */
  promote(from: AppName, to: AppName, job: Job): Promise<Release> {
    const release = this.parts.store.releases.current(from);
    if (from === to)
      throw new BerthError(`${to} cannot be promoted to itself.`, {
        advice: 'Name both apps',
        command: `releases:promote <staging> ${to}`,
      });
    if (!release)
      throw new BerthError(`App ${from} has not been deployed`, {
        advice: 'Deploy it with: git push deploy HEAD',
      });
    this.parts.apps.requireNoPreview(to);
    return this.run(release, to, job);
  }

  /** Promotes new code that has gone live, if its app is set to. It stays live whatever happens here. */
  async follow(release: Release, job: Job): Promise<void> {
    const { store } = this.parts;
    const { app, number, tasks } = release;
    const to = store.settings.get(app, RELEASES.promoteTo) as AppName | undefined;
    if (!to) return;
    const byHand = `${job.out.program} releases:promote ${app} ${to}`;
    // Promoting a mere rebuild would undo a rollback in the target app.
    const before = store.releases.find(app, number - 1);
    if (before && revisionOf(before.source) === revisionOf(release.source))
      return job.out.step(
        `This is the same code as v${before.number}, so it is not promoted. To promote it: ${byHand}`,
      );
    if (tasks.verify.length === 0)
      return job.out.warn(
        `It is not promoted to ${to}, since app.json has no berth.verify. To promote it anyway: ${byHand}`,
      );
    const exitCode = await this.run(release, to, job).then(
      () => 0,
      (error) => {
        job.out.error(error instanceof BerthError ? error : new BerthError(messageOf(error)));
        job.out.warn(`${app} v${number} is live, and was not promoted to ${to}. To try again: ${byHand}`);
        return 1;
      },
    );
    store.events.add({
      author: job.by.name,
      action: 'releases:promote',
      app: to,
      detail: `from ${app} v${number}`,
      exitCode,
    });
  }

  /** Promotions that led in a circle would overwrite the app that began them. */
  checkTarget(from: AppName, to: AppName): void {
    const { store, apps } = this.parts;
    for (const app of [from, to]) apps.requireNoPreview(apps.require(app, true).name);
    for (
      let next: string | undefined = to;
      next;
      next = store.settings.get(next as AppName, RELEASES.promoteTo)
    )
      if (next === from)
        throw new BerthError(`That would promote ${from} back to itself.`, {
          advice: 'Name another app, or first run',
          command: `releases:set ${to} promote-to`,
        });
  }

  private async run(original: Release, to: AppName, outer: Job): Promise<Release> {
    const { apps, deployer, releases, announcer } = this.parts;
    const { services, tasks, source } = original;
    const promotedFrom = `${original.app} v${original.number}`;
    const reason = `promotion of ${promotedFrom}`;
    const fetch = async ({ out }: Job): Promise<Code> => {
      out.step(`Promoting ${promotedFrom} to ${to}`);
      if (!(await releases.hasImage(original)))
        throw new BerthError(`The image of ${promotedFrom} is no longer in Docker.`, {
          advice: 'First run',
          command: `ps:rebuild ${original.app}`,
        });
      return {
        services,
        appJson: { tasks, warnings: [] },
        source: { ...source, promotedFrom, promotedFromApp: original.app },
        why: { cause: { kind: 'promotion' }, reason },
        followed: undefined,
      };
    };
    const release = await apps.withLock(to, outer, (lock) =>
      deployer.deploy(lock, { label: reason, fetch }, outer),
    );
    await announcer.announce(to, outer);
    return release;
  }
}
