import { existsSync } from 'node:fs';
import { mkdir, rename } from 'node:fs/promises';
import { join } from 'node:path';
import type { DetectedPlan } from '../../build/detect.ts';
import type { Rebuild } from '../../build/image-builder.ts';
import { fetchArtifact } from '../../fetch/artifact.ts';
import type { DataDir } from '../../host/data-dir.ts';
import { withScratch } from '../../host/scratch.ts';
import { describeArtifact, type FollowedArtifact } from '../../model/followed.ts';
import type { AppName } from '../../model/names.ts';
import type { Job } from '../../model/output.ts';
import type { Release } from '../../model/release.ts';
import type { Store } from '../../store/store.ts';
import type { Apps } from '../apps.ts';
import type { AppBuilder } from '../building/app-builder.ts';
import type { Deployer, Prepared } from '../deploy.ts';

const JAR = 'app.jar';

export interface ArtifactDeploysParts {
  dir: DataDir;
  store: Pick<Store, 'releases' | 'followed'>;
  apps: Apps;
  builder: AppBuilder;
  deployer: Deployer;
}

/** Deploys a jar from a URL or a Maven repository. Call each of these in the app's turn. */
export class ArtifactDeploys {
  constructor(private readonly parts: ArtifactDeploysParts) {}

  /** Downloads and deploys it, whatever runs now. The app follows it only if that succeeds. */
  deploy(
    app: AppName,
    followed: FollowedArtifact,
    rebuild: Rebuild | undefined,
    job: Job,
  ): Promise<Release | undefined> {
    return this.fetch(app, followed, { running: undefined, rebuild }, job);
  }

  /** Resolves to undefined if it is still the jar that runs. */
  refresh(app: AppName, followed: FollowedArtifact, job: Job): Promise<Release | undefined> {
    const source = this.parts.store.releases.current(app)?.source;
    return this.fetch(
      app,
      followed,
      { running: source?.kind === 'artifact' ? source.sha256 : undefined },
      job,
    );
  }

  /** For the jar that was last downloaded. */
  async plan(app: AppName): Promise<DetectedPlan | undefined> {
    const root = this.parts.apps.repository(app).artifactDir;
    return existsSync(join(root, JAR)) ? this.parts.builder.planJar(app, root) : undefined;
  }

  private fetch(
    app: AppName,
    followed: FollowedArtifact,
    { running, rebuild }: { running: string | undefined; rebuild?: Rebuild | undefined },
    outer: Job,
  ): Promise<Release | undefined> {
    const { dir, store, apps, builder, deployer } = this.parts;
    const origin = describeArtifact(followed);
    const root = apps.repository(app).artifactDir;
    // After a rollback, the jar that was seen last is not the one that runs.
    const known =
      running !== undefined && followed.seen?.digests.sha256 === running ? followed.seen : undefined;
    const prepare = async (scratch: string, job: Job): Promise<Prepared | undefined> => {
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
      const plan = await builder.planJar(app, root);
      const config = deployer.configFor(app, plan.appJson, job);
      const built = await builder.build(app, { plan, root, contentId: sha256, config, rebuild }, job);
      return {
        config,
        ...built,
        processes: new Map([['web', [plan.processes.get('web'), followed.args ?? []].flat().join(' ')]]),
        source: { kind: 'artifact', origin, sha256, builder: plan.builder, ...(version && { version }) },
        followed: latest,
      };
    };
    return deployer.deploy(app, `artifact ${origin}`, outer, (job) =>
      withScratch(dir, (scratch) => prepare(scratch, job)),
    );
  }
}
