import type { DetectedPlan } from '../build/detect.ts';
import type { Rebuild } from '../build/image-builder.ts';
import { type Checkout, checkOut, lastCheckout } from '../git/checkout.ts';
import { LFS_WAY_ROUND } from '../git/lfs.ts';
import { describeRemote } from '../git/remote-url.ts';
import type { GitRemotes } from '../git/remotes.ts';
import { BerthError, shown } from '../lib/errors.ts';
import type { FollowedBranch } from '../model/followed.ts';
import type { AppName } from '../model/names.ts';
import type { Job } from '../model/output.ts';
import { fetchingFor } from '../model/output.ts';
import { SERVER } from '../model/principal.ts';
import { HEADS } from '../model/refs.ts';
import { type CommitSource, commitOf, type Release } from '../model/release.ts';
import type { Store } from '../store/store.ts';
import type { AppLock } from './app-locks.ts';
import type { Apps } from './apps.ts';
import type { AppBuilder } from './building/app-builder.ts';
import { BUILDER } from './building/settings.ts';
import type { Code } from './code.ts';
import type { Deployer } from './deploy.ts';
import { GIT } from './settings.ts';

export interface CommitDeploysParts {
  store: Pick<Store, 'apps' | 'settings' | 'releases' | 'followed'>;
  apps: Apps;
  appBuilder: AppBuilder;
  deployer: Deployer;
  remotes: GitRemotes;
}

export interface BranchToDeploy {
  branch: string;
  commit: string;
  /** Whether it becomes the app's deploy branch. */
  remember: boolean;
}

interface Wanted {
  source: CommitSource;
  quarantine?: string | undefined;
  followed?: FollowedBranch | undefined;
  /** Whether its branch becomes the deploy branch. */
  remember?: boolean;
  rebuild?: Rebuild;
}

/** Builds and deploys a commit, however it arrived. */
export class CommitDeploys {
  constructor(private readonly parts: CommitDeploysParts) {}

  push(
    lock: AppLock,
    { branch, commit, remember }: BranchToDeploy,
    quarantine: string | undefined,
    job: Job,
  ): Promise<Release> {
    const source = { kind: 'git-push', commit, branch } as const;
    return this.deploy(
      lock,
      `git-push ${branch} ${commit.slice(0, 7)}`,
      { source, quarantine, remember },
      job,
    );
  }

  /** Builds the deploy branch again. Undefined if there is none. */
  async rebuild(lock: AppLock, rebuild: Rebuild, job: Job): Promise<Release | undefined> {
    const wanted = await this.stored(lock.app);
    if (!wanted) return undefined;
    const label = `rebuild ${wanted.source.branch} ${wanted.source.commit.slice(0, 7)}`;
    return this.deploy(lock, label, { ...wanted, rebuild }, job);
  }

  deploy(lock: AppLock, label: string, wanted: Wanted, job: Job): Promise<Release> {
    return this.parts.deployer.deploy(
      lock,
      { label, fetch: (inner) => this.codeOf(lock, wanted, inner) },
      job,
    );
  }

  /** The build plan for the files that were last sent, even if their deploy failed. */
  async plan({ app }: AppLock, job: Job): Promise<DetectedPlan | undefined> {
    const last = lastCheckout(this.parts.apps.repository(app));
    const stored = last ? undefined : await this.stored(app);
    const root = stored ? (await this.checkOut(app, stored, job)).root : last;
    return root === undefined ? undefined : this.parts.appBuilder.planTree(app, root, job);
  }

  /** Checks the commit out, and plans its build. */
  async codeOf({ app }: AppLock, wanted: Wanted, asker: Job): Promise<Code> {
    const { store, appBuilder } = this.parts;
    const { source, followed, rebuild } = wanted;
    const isAnothersChoice =
      followed?.remote.publicOnly || (rebuild && store.settings.get(app, BUILDER.changedByLimitedKey));
    const job = isAnothersChoice ? fetchingFor('limited', asker) : asker;
    job.out.step(`Deploying ${app} from ${source.branch} (${source.commit.slice(0, 7)})`);
    const checkout = await this.checkOut(app, wanted, job);
    // A pointer in place of a jar or a manifest is the real reason why no plan can be made.
    const plan = await appBuilder.planTree(app, checkout.root, job).catch((error) => {
      this.checkPointers(app, checkout, store.settings.computed(app, BUILDER.buildDir) ?? '', job);
      throw error;
    });
    this.checkPointers(app, checkout, plan.context, job);
    const contentId = await checkout.contentId(plan.context);
    return {
      build: { plan, root: checkout.root, contentId, revision: source.commit, rebuild },
      appJson: plan.appJson,
      by: job.by,
      source: { ...source, builder: plan.builder },
      followed,
      quarantine: wanted.quarantine,
      alsoStore() {
        if (wanted.remember) store.settings.set(app, GIT.deployBranch, source.branch);
        if (job.by.may('use', SERVER)) store.settings.set(app, BUILDER.changedByLimitedKey, undefined);
      },
    };
  }

  private checkOut(app: AppName, { source, quarantine, followed }: Wanted, job: Job): Promise<Checkout> {
    const { apps, remotes, store } = this.parts;
    const hasGitDirectory = store.settings.computed(app, GIT.keepGitDir);
    const commit = { id: source.commit, hasGitDirectory, ...(quarantine && { quarantine }) };
    return checkOut(apps.repository(app), commit, { remotes, origin: followed?.remote }, job);
  }

  private checkPointers(app: AppName, { lfsPointers }: Checkout, within: string, job: Job): void {
    const pointers = lfsPointers.filter((path) => path.startsWith(within));
    if (pointers.length === 0) return;
    const more = pointers.length > 5 ? ` and ${pointers.length - 5} more` : '';
    const message = `Berth does not fetch Git LFS files, and has only pointers for ${pointers.slice(0, 5).map(shown).join(', ')}${more}.`;
    if (this.parts.store.settings.computed(app, BUILDER.lfsPointers) !== 'allow') {
      throw new BerthError(message, {
        advice: `${LFS_WAY_ROUND}\nIf the app does not need them, run`,
        command: `builder:set ${app} lfs-pointers allow`,
      });
    }
    job.out.warn(message);
  }

  /** The head of the deploy branch, described as it arrived. */
  private async stored(app: AppName): Promise<Wanted | undefined> {
    const { store, apps } = this.parts;
    const branch = await apps.deployBranchOf(app);
    const commit =
      branch && (await apps.repository(app).refs()).get(store.apps.find(app)?.ref ?? HEADS + branch);
    if (!branch || !commit) return undefined;
    const latest = store.followed.of(app);
    const followed = latest?.kind === 'git' ? latest : undefined;
    const earlier = store.releases
      .all(app)
      .map(({ source }) => (source.promotedFrom ? undefined : commitOf(source)));
    const source = earlier.find((each) => each?.commit === commit) ?? {
      ...(followed ? { kind: 'git-sync', origin: describeRemote(followed.remote) } : { kind: 'git-push' }),
      commit,
      branch,
    };
    return { source, followed };
  }
}
