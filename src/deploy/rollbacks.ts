import { BerthError } from '../lib/errors.ts';
import { type Config, changedKeys, withChanges } from '../model/config.ts';
import { withTodaysLinks } from '../model/databases.ts';
import type { AppName } from '../model/names.ts';
import type { Job } from '../model/output.ts';
import { type Release, revisionOf, successor } from '../model/release.ts';
import type { Store } from '../store/store.ts';
import type { AppLocks, ReleaseLock } from './app-locks.ts';
import type { Apps } from './apps.ts';
import type { BuildRecords } from './building/build-records.ts';
import type { Releases } from './releases.ts';

export interface RollbacksParts {
  store: Pick<Store, 'config' | 'releases'>;
  apps: Apps;
  builds: BuildRecords;
  locks: AppLocks;
  releases: Releases;
}

/** A rollback is a new release with an earlier one's image. It runs no release command, whose migrations would be old. */
export class Rollbacks {
  constructor(private readonly parts: RollbacksParts) {}

  /** By default to the release before the current one, or with `codeOnly` to the last that had other code. */
  rollBack(
    app: AppName,
    number: number | undefined,
    { codeOnly }: { codeOnly: boolean },
    job: Job,
  ): Promise<Release> {
    const { store, apps, builds, locks, releases } = this.parts;
    const { out } = job;
    return locks.holdForRollback(app, job, async (lock) => {
      const current = releases.require(app, apps.require(app).release);
      const isOther = ({ source }: Release): boolean => revisionOf(source) !== revisionOf(current.source);
      const other = store.releases.all(app).find(isOther);
      if (codeOnly && number === undefined && !other)
        throw new BerthError(`Every release of ${app} has the same code.`, {
          advice: 'To go back to earlier config, run',
          command: `releases:rollback ${app}`,
        });
      const from = releases.require(app, number ?? (codeOnly ? other?.number : current.number - 1));
      const stored = store.config.of(app);
      const config = codeOnly ? stored : withTodaysLinks(from.config, stored);
      // What was stored with --no-restart is in no release, so nothing could bring it back.
      const kept = withChanges(config, current.config, stored);
      out.step(`Rolling ${app} back to v${from.number}${codeOnly ? ", with today's config" : ''}`);
      const release = await this.run(
        lock,
        from,
        { config, globals: store.config.globalsFor(app), isAutomatic: false },
        kept,
        job,
      );

      const reverted = changedKeys(stored, kept);
      const waiting = changedKeys(kept, config);
      if (reverted.length > 0) {
        out.warn(`The config went back too, which changed or removed ${reverted.join(', ')}.`);
        out.warn(`To undo all of it: ${out.program} releases:rollback ${app} v${current.number}`);
      }
      if (waiting.length > 0)
        out.warn(`Newer config stays stored, and waits for the next push or restart: ${waiting.join(', ')}`);
      if (!isOther(from) && other)
        out.warn(
          `v${from.number} has the same code as v${current.number}. The last other code is that of v${other.number}: ${out.program} releases:rollback --code-only ${app} v${other.number}`,
        );
      if (builds.isRunning(app))
        out.warn(
          `A build of ${app} is under way, and replaces v${release.number} if it succeeds. To stop it: ${out.program} builds:cancel ${app}`,
        );
      return release;
    });
  }

  /** An automatic rollback. The app runs with the config of `from`, and its stored config stays as it is. */
  fallBack(lock: ReleaseLock, from: Release, job: Job): Promise<Release> {
    const stored = this.parts.store.config.of(from.app);
    const globals = withTodaysLinks(from.globals, this.parts.store.config.globalsFor(from.app));
    return this.run(
      lock,
      from,
      { config: withTodaysLinks(from.config, stored), globals, isAutomatic: true },
      stored,
      job,
    );
  }

  private async run(
    lock: ReleaseLock,
    from: Release,
    { isAutomatic, ...changes }: Pick<Release, 'config' | 'globals'> & { isAutomatic: boolean },
    storedConfig: Config,
    job: Job,
  ): Promise<Release> {
    const { releases } = this.parts;
    if (!(await releases.hasImage(from))) {
      throw new BerthError(
        `The image of v${from.number} has been pruned. It came from ${revisionOf(from.source)}.`,
        {
          advice: 'Deploy that again. To keep more images from now on, run',
          command: 'disk:set --global keep-images <number>',
        },
      );
    }
    const cause = { kind: 'rollback', to: from.number, isAutomatic } as const;
    const again = successor(from, { ...changes, cause, reason: `rollback to v${from.number}` }, job);
    return releases.relaunch(lock, again, { storedConfig }, job);
  }
}
