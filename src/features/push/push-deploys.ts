import type { Uses } from '../../commands/command.ts';
import type { AppLock } from '../../deploy/app-locks.ts';
import type { BranchToDeploy } from '../../deploy/commits.ts';
import { GIT } from '../../deploy/settings.ts';
import type { RefUpdate } from '../../git/hook.ts';
import { isBehind, objectsEnv, requireCommitsOnBranches, requireHistory } from '../../git/quarantine.ts';
import { BerthError } from '../../lib/errors.ts';
import type { AppName } from '../../model/names.ts';
import type { Job } from '../../model/output.ts';
import { type CommitSource, commitOf } from '../../model/release.ts';
import type { Announcer } from '../domains/index.ts';
import { chooseBranch, type PushContext, refuseWhatGitWould } from './ref-rules.ts';

type Needs = Uses<'commits'> & { announcer: Announcer };

/** A push whose objects have come, and whose refs have not moved. */
export interface Received {
  lock: AppLock;
  updates: RefUpdate[];
  quarantine: string;
}

/** Serves the refs of a push that do not deploy the app itself, each as a child app. */
export interface OtherRefs {
  /** Without this, a push of only other branches is refused. */
  servesBranchesOf(app: AppName): boolean;
  /** Undefined if the push has nothing for it. */
  plan(received: Received, context: PushContext, job: Job): ChildDeploys | undefined;
}

/** The steps are called in this order. */
export interface ChildDeploys {
  /** Creates the children that are new, and returns all that the push touches. */
  open(): AppName[];
  deploy(lockOf: (child: AppName) => AppLock): Promise<void>;
  /** Runs once the app itself is live, so it must not reject. */
  finish(lockOf: (child: AppName) => AppLock): Promise<void>;
}

/** What a push's refs do to the app and to its children. */
export class PushDeploys {
  /** Without a feature that sets it, other refs are only stored. */
  otherRefs: OtherRefs | undefined;

  constructor(private readonly parts: Needs) {}

  /** The app itself goes last, since any failure refuses the whole push. */
  async deploy(received: Received, job: Job): Promise<void> {
    const { apps, announcer, commits } = this.parts;
    const { lock, updates, quarantine } = received;
    const { app } = lock;
    const repository = apps.repository(app);
    if (!apps.exists(app)) {
      apps.create(app);
      job.out.step(`Creating the app ${app}`);
    }
    const context = await this.contextOf(app);
    const children = this.otherRefs?.plan(received, context, job);
    const chosen = chooseBranch(updates, context);
    if (!chosen && !children)
      return job.out.step('Stored. No branch to deploy was pushed, so nothing else changed');
    const env = objectsEnv(repository, quarantine);
    await requireHistory(repository, updates, env);
    await requireCommitsOnBranches(updates, env);
    if (chosen) {
      apps.requireUnlocked(app);
      await refuseGoingBack(chosen, this.pushedSource(app), env);
    }

    const touched = children?.open() ?? [];
    // A preview's build must not hold up a fix to the app itself.
    if (!chosen) lock.letGo();
    const lockOf = await lock.lockChildren(touched);
    if (touched.length > 0) refuseWhatGitWould(updates, await repository.refs());
    if (children) await lock.lettingRollbacksIn(() => children.deploy(lockOf));
    if (chosen) await commits.push(lock, chosen, quarantine, job);

    // The releases are live, so nothing from here on may refuse the push.
    await children?.finish(lockOf);
    if (!chosen) return;
    if (chosen.remember) job.out.step(`${chosen.branch} is now the deploy branch of ${app}`);
    await announcer.announce(app, job);
  }

  private async contextOf(app: AppName): Promise<PushContext> {
    const { store, apps } = this.parts;
    const repository = apps.repository(app);
    const isPromoted = store.releases.current(app)?.source.promotedFrom !== undefined;
    return {
      refs: await repository.refs(),
      deployBranch: store.settings.computed(app, GIT.deployBranch),
      liveBranch: isPromoted ? ((await repository.headBranch()) ?? 'master') : this.pushedSource(app)?.branch,
      servesOtherBranches: this.otherRefs?.servesBranchesOf(app) ?? false,
    };
  }

  /** A promoted release's branch is another app's. */
  private pushedSource(app: AppName): CommitSource | undefined {
    const source = this.parts.store.releases.current(app)?.source;
    return source?.promotedFrom ? undefined : commitOf(source);
  }
}

/** git protects each branch from going backwards, but not main and master from each other. */
async function refuseGoingBack(
  { branch, commit }: BranchToDeploy,
  live: CommitSource | undefined,
  env: NodeJS.ProcessEnv,
): Promise<void> {
  if (!live || live.branch === branch || !(await isBehind(commit, live.commit, env))) return;
  throw new BerthError(`${branch} is behind ${live.branch}, which is live, so nothing was deployed.`, {
    advice: `To go back to it on purpose: git push --force deploy ${branch}:${live.branch}`,
  });
}
