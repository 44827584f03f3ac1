import { existsSync } from 'node:fs';
import { mkdir, rename } from 'node:fs/promises';
import { join } from 'node:path';
import type { DetectedPlan } from '../../build/detect.ts';
import type { Rebuild } from '../../build/image-builder.ts';
import type { Uses } from '../../commands/command.ts';
import type { AppLock } from '../../deploy/app-locks.ts';
import type { Code } from '../../deploy/code.ts';
import { fetchArtifact } from '../../fetch/artifact.ts';
import { withScratch } from '../../host/scratch.ts';
import { describeArtifact, type FollowedArtifact } from '../../model/followed.ts';
import type { AppName } from '../../model/names.ts';
import type { Job } from '../../model/output.ts';
import type { Release } from '../../model/release.ts';

const JAR = 'app.jar';

type Needs = Uses<'appBuilder' | 'deployer' | 'dir'>;

/** Deploys a jar from a URL or a Maven repository. */
export class ArtifactDeploys {
  constructor(private readonly parts: Needs) {}

  /** Downloads and deploys it, whatever runs now. The app follows it only if that succeeds. */
  deploy(
    lock: AppLock,
    followed: FollowedArtifact,
    rebuild: Rebuild | undefined,
    job: Job,
  ): Promise<Release | undefined> {
    return this.fetch(lock, followed, { running: undefined, rebuild }, job);
  }

  /** Resolves to undefined if it is still the jar that runs. */
  refresh(lock: AppLock, followed: FollowedArtifact, job: Job): Promise<Release | undefined> {
    const source = this.parts.store.releases.current(lock.app)?.source;
    return this.fetch(
      lock,
      followed,
      { running: source?.kind === 'artifact' ? source.sha256 : undefined },
      job,
    );
  }

  /** For the jar that was last downloaded. */
  async plan(app: AppName): Promise<DetectedPlan | undefined> {
    const root = this.parts.apps.repository(app).artifactDir;
    return existsSync(join(root, JAR)) ? this.parts.appBuilder.planJar(app, root) : undefined;
  }

  private fetch(
    lock: AppLock,
    followed: FollowedArtifact,
    { running, rebuild }: { running: string | undefined; rebuild?: Rebuild | undefined },
    outer: Job,
  ): Promise<Release | undefined> {
    const { dir, store, apps, appBuilder, deployer } = this.parts;
    const { app } = lock;
    const origin = describeArtifact(followed);
    const root = apps.repository(app).artifactDir;
    // After a rollback, the jar that was seen last is not the one that runs.
    const known =
      running !== undefined && followed.seen?.digests.sha256 === running ? followed.seen : undefined;
    const codeOf = async (scratch: string, job: Job): Promise<Code | undefined> => {
      const { download, version } = await fetchArtifact(followed, join(scratch, JAR), known, job);
      const { sha256 } = download.digests;
      const latest = { ...followed, seen: download };
      if (sha256 === running) {
        job.out.step(`The artifact has not changed${version ? ` (${version})` : ''}`);
        store.followed.set(app, latest);
        return undefined;
      }
      await mkdir(root, { recursive: true });
      await rename(join(scratch, JAR), join(root, JAR));
      job.out.step(
        `Deploying ${app} from ${version ? `version ${version} of ` : ''}the artifact (${sha256.slice(0, 12)})`,
      );
      const plan = await appBuilder.planJar(app, root);
      return {
        build: { plan, root, contentId: sha256, rebuild },
        appJson: plan.appJson,
        processes: new Map([['web', [plan.processes.get('web'), followed.args ?? []].flat().join(' ')]]),
        source: { kind: 'artifact', origin, sha256, builder: plan.builder, ...(version && { version }) },
        followed: latest,
      };
    };
    const fetch = (job: Job): Promise<Code | undefined> =>
      withScratch(dir, (scratch) => codeOf(scratch, job));
    return deployer.deploy(lock, { label: `artifact ${origin}`, fetch }, outer);
  }
}
