import type { Config } from '../model/config.ts';
import type { DaemonEvents } from '../model/events.ts';
import { describeArtifact, type FollowedSource } from '../model/followed.ts';
import type { AppName } from '../model/names.ts';
import type { Job } from '../model/output.ts';
import { type Candidate, type Release, withTraits } from '../model/release.ts';
import type { Workload } from '../model/services.ts';
import { mainImageOf, workloadOf } from '../model/services.ts';
import { startsBlockingServer } from '../model/traits.ts';
import type { Images } from '../runtime/runtime.ts';
import type { Store } from '../store/store.ts';
import type { AppLock } from './app-locks.ts';
import type { Apps } from './apps.ts';
import type { AppBuilder } from './building/app-builder.ts';
import type { BuildRecords } from './building/build-records.ts';
import type { Code, CodeSource } from './code.ts';
import type { Disk } from './disk.ts';
import { configAfterBuild, configForNewCode } from './new-config.ts';
import { noteChanges } from './release-notes.ts';
import type { Releases } from './releases.ts';
import { checksOfNothing } from './rollout/formation.ts';
import type { Rollout } from './rollout/rollout.ts';

const A_DEPLOY = { cause: { kind: 'deploy' }, reason: 'deploy' } as const;

export interface DeployerParts {
  store: Store;
  apps: Apps;
  appBuilder: AppBuilder;
  builds: BuildRecords;
  disk: Disk;
  images: Images;
  releases: Releases;
  rollout: Rollout;
  events: DaemonEvents;
}

/** Every kind of new code goes live through `deploy`. */
export class Deployer {
  constructor(private readonly parts: DeployerParts) {}

  /** Resolves to undefined if the source has nothing new. */
  deploy(lock: AppLock, source: CodeSource<Code>, job: Job): Promise<Release>;
  deploy(lock: AppLock, source: CodeSource<Code | undefined>, job: Job): Promise<Release | undefined>;
  async deploy(
    lock: AppLock,
    source: CodeSource<Code | undefined>,
    outer: Job,
  ): Promise<Release | undefined> {
    const { store, builds, releases, rollout, events } = this.parts;
    const { app } = lock;
    const followedBefore = store.followed.of(app);
    const steps = async (job: Job): Promise<Release | undefined> => {
      const began = performance.now();
      await this.admit(lock, job);
      store.testResults.setFailure(app, undefined);

      const code = await lock.lettingRollbacksIn(() => source.fetch(job));
      if (!code) return undefined;
      const config = configForNewCode(store, app, code.appJson, job.out);
      const storedBefore = store.config.of(app);
      const built = await lock.lettingRollbacksIn(() => this.workloadOf(app, code, config, job));
      const todays = configAfterBuild(store, app, code.appJson, { config, storedBefore });
      const candidate = await this.candidateOf(app, code, { ...built, config: todays }, job);

      const release = await rollout.run(lock, candidate, { tasks: 'deploy', origin: code }, job);
      warnIfNoLongerFollowed(app, followedBefore, code.followed, job);
      job.out.step(`v${release.number} is live after ${((performance.now() - began) / 1000).toFixed(1)} s`);
      return release;
    };
    const release = await builds.record(lock, source.label, outer, (job) =>
      releases
        .notingWhatServes(app, () => steps(job))
        .catch((error) => {
          if (!job.signal.aborted)
            lock.afterwards((after) => events.emit('deployFailed', { app, error, job: after }));
          throw error;
        }),
    );
    if (release) lock.afterwards((job) => events.emit('deployed', { release, followedBefore, job }));
    return release;
  }

  /** Refuses new code for an app that apps:lock has locked, or a disk that is nearly full. */
  async admit(lock: AppLock, job: Job): Promise<void> {
    this.parts.apps.requireUnlocked(lock.app);
    await this.parts.disk.requireRoom(lock, job);
  }

  private async workloadOf(app: AppName, code: Code, config: Config, job: Job): Promise<Workload> {
    if ('services' in code) return { services: code.services, tasks: code.appJson.tasks };
    const built =
      'imageId' in code
        ? { ...code, tasks: code.appJson.tasks }
        : await this.parts.appBuilder.build(
            app,
            { ...code.build, config },
            { ...job, by: code.by ?? job.by },
          );
    const workload = workloadOf(built.imageId, code.processes ?? built.processes, built.tasks);
    for (const type of new Set(built.tasks.checks.map((check) => check.type)))
      if (!workload.services.has(type)) job.out.warn(checksOfNothing(type));
    return workload;
  }

  /** Makes the candidate, and says how it differs from what runs now. */
  private async candidateOf(
    app: AppName,
    { source, why = A_DEPLOY }: Code,
    built: Workload & { config: Config },
    { by, out }: Job,
  ): Promise<Candidate> {
    const { store, images } = this.parts;
    const candidate = {
      ...built,
      ...why,
      app,
      source,
      author: by.name,
      globals: store.config.globalsFor(app),
    };
    const live = store.releases.current(app);
    const [image, liveImage] = await Promise.all([
      images.find(mainImageOf(built)),
      live && images.find(mainImageOf(live)),
    ]);
    if (live) noteChanges({ release: live, image: liveImage }, { release: candidate, image }, out);
    const web =
      built.services.get('web')?.command ??
      [...(image?.entrypoint ?? []), ...(image?.command ?? [])].join(' ');
    return withTraits(candidate, startsBlockingServer(web) ? { needsWholeUploads: true } : {});
  }
}

/** An app has one source of new code, or its next restart would undo this deploy. */
export function warnIfNoLongerFollowed(
  app: AppName,
  before: FollowedSource | undefined,
  now: FollowedSource | undefined,
  job: Job,
): void {
  if (!before || before.kind === 'git' || before.kind === now?.kind) return;
  job.out.warn(
    `${app} no longer follows ${before.kind === 'image' ? before.reference : describeArtifact(before)}.`,
  );
}
