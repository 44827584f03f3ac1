import type { Readable } from 'node:stream';
import type { DetectedPlan } from '../../build/detect.ts';
import type { Rebuild } from '../../build/image-builder.ts';
import type { Uses } from '../../commands/command.ts';
import type { AppLock } from '../../deploy/app-locks.ts';
import { BUILDER } from '../../deploy/building/settings.ts';
import { BerthError } from '../../lib/errors.ts';
import type { FollowedArtifact } from '../../model/followed.ts';
import { type ImageReference, repositoryOf } from '../../model/image-reference.ts';
import type { AppName } from '../../model/names.ts';
import type { Job } from '../../model/output.ts';
import { fetchingFor } from '../../model/output.ts';
import { SERVER } from '../../model/principal.ts';
import { commitOf, type Release } from '../../model/release.ts';
import type { ArtifactDeploys } from './artifacts.ts';
import type { ImageDeploys } from './images.ts';
import type { SyncDeploys } from './syncs.ts';

type Needs = Uses<'commits' | 'releases'> & {
  artifacts: ArtifactDeploys;
  images: ImageDeploys;
  syncs: SyncDeploys;
};

/** What depends on where an app's code comes from. */
export class Sources {
  constructor(private readonly parts: Needs) {}

  followArtifact(app: AppName, followed: FollowedArtifact, job: Job): Promise<Release | undefined> {
    return this.parts.apps.withLock(app, job, (lock) =>
      this.parts.artifacts.deploy(
        lock,
        { ...followed, publicOnly: !job.by.may('use', SERVER) },
        undefined,
        job,
      ),
    );
  }

  /** Resolves to what was followed. The release goes on running. */
  unfollowArtifact(app: AppName, job: Job): Promise<FollowedArtifact | undefined> {
    const { store, apps } = this.parts;
    return apps.withLock(app, job, async () => {
      const followed = store.followed.of(app);
      if (followed?.kind !== 'artifact') return undefined;
      store.followed.set(app, undefined);
      return followed;
    });
  }

  /** The same image again is started only if it does not serve. */
  followImage(
    app: AppName,
    reference: ImageReference,
    force: boolean,
    job: Job,
  ): Promise<Release | undefined> {
    const { store, apps, images, releases } = this.parts;
    return apps.withLock(app, job, async (lock) => {
      // A limited key may name another tag of what an administrator chose.
      const known = store.followed.of(app);
      const isKnown =
        known?.kind === 'image' &&
        !known.publicOnly &&
        repositoryOf(known.reference) === repositoryOf(reference);
      const followed = {
        kind: 'image' as const,
        reference,
        publicOnly: !job.by.may('use', SERVER) && !isKnown,
      };
      const fresh = await images.pull(lock, followed, { force }, job);
      return (
        fresh ??
        (apps.statusOf(app) === 'serving' ? store.releases.current(app) : releases.restart(lock, job))
      );
    });
  }

  loadImage(app: AppName, reference: ImageReference, archive: Readable, job: Job): Promise<Release> {
    return this.parts.apps.withLock(app, job, (lock) =>
      this.parts.images.load(lock, reference, archive, job),
    );
  }

  /** Deploys a followed artifact or image if it has changed, and otherwise starts the same release afresh. */
  restart(
    app: AppName,
    { fetch }: { fetch: boolean },
    job: Job,
  ): Promise<{ release?: Release | undefined; isNew: boolean }> {
    const { apps, releases } = this.parts;
    return apps.withLock(app, job, async (lock) => {
      const withWayRound = (error: unknown): never => {
        if (!(error instanceof BerthError) || job.signal.aborted) throw error;
        throw error.withNote(
          `${error.details.note} To restart that one: ${job.out.program} ps:restart --no-fetch ${app}`,
        );
      };
      const fresh = fetch ? await this.refresh(lock, job).catch(withWayRound) : undefined;
      return { release: fresh ?? (await releases.restart(lock, job)), isNew: fresh !== undefined };
    });
  }

  /** Deploys the newest of what the app follows. Undefined if that runs already. */
  update(app: AppName, job: Job): Promise<Release | undefined> {
    const { store, apps, syncs } = this.parts;
    const followed = store.followed.of(app);
    if (!followed) throw followsNothing(app);
    if (followed.kind !== 'git') return apps.withLock(app, job, (lock) => this.refresh(lock, job));
    // No administrator is looking at what a limited key has changed.
    const asker = store.settings.get(app, BUILDER.changedByLimitedKey) ? fetchingFor('limited', job) : job;
    return syncs.run(app, followed, { build: 'if-changed', mayRemember: true }, asker);
  }

  /** Undefined if the app has never had any code. */
  rebuild(app: AppName, rebuild: Rebuild, job: Job): Promise<Release | undefined> {
    const { store, apps, commits, artifacts, images } = this.parts;
    return apps.withLock(app, job, async (lock) => {
      const followed = store.followed.of(app);
      if (followed?.kind === 'artifact') return artifacts.deploy(lock, followed, rebuild, job);
      if (followed?.kind === 'image') return images.pull(lock, followed, { force: true }, job);
      const source = store.releases.current(app)?.source;
      if (!followed && source?.promotedFrom)
        throw new BerthError(`${app} runs the image of ${source.promotedFrom}, which was promoted to it.`, {
          advice: 'Rebuild that app and promote it again. To start this one afresh',
          command: `ps:restart ${app}`,
        });
      // The repository may still hold what ran before, which must not come back unasked.
      if (followed || !source || commitOf(source)) return commits.rebuild(lock, rebuild, job);
      throw new BerthError(
        `${app} runs ${source.kind === 'artifact' ? 'an artifact' : 'an image'} that Berth cannot get again.`,
        {
          advice: 'Send it again, or start it afresh with',
          command: `ps:restart ${app}`,
        },
      );
    });
  }

  plan(app: AppName, job: Job): Promise<DetectedPlan> {
    const { store, apps, commits, artifacts } = this.parts;
    return apps.withLock(app, job, async (lock) => {
      const kind = store.followed.of(app)?.kind ?? store.releases.current(app)?.source.kind;
      if (kind === 'image' || kind === 'docker-image') {
        throw new BerthError(`${app} runs an image that was built elsewhere, so there is no plan.`, {
          advice: 'See which with',
          command: `releases ${app}`,
        });
      }
      const plan =
        (kind === 'artifact' ? undefined : await commits.plan(lock, job)) ?? (await artifacts.plan(app));
      if (plan) return plan;
      throw new BerthError(`No files have been sent to ${app} yet.`, {
        advice: 'Run "git push deploy HEAD". Even if that fails, there is then a plan to show.',
      });
    });
  }

  private async refresh(lock: AppLock, job: Job): Promise<Release | undefined> {
    const { store, artifacts, images } = this.parts;
    const followed = store.followed.of(lock.app);
    if (followed?.kind === 'artifact') return artifacts.refresh(lock, followed, job);
    return followed?.kind === 'image' ? images.pull(lock, followed, { force: false }, job) : undefined;
  }
}

export function followsNothing(app: AppName): BerthError {
  return new BerthError(`${app} follows no artifact, image or branch, so a hook has nothing to fetch.`, {
    advice: 'Give it one with git:sync, git:from-image or',
    command: `artifact:set ${app} <url>`,
  });
}
