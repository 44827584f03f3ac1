import type { Uses } from '../../commands/command.ts';
import type { AppLock, HeldLock } from '../../deploy/app-locks.ts';
import type { BranchToDeploy } from '../../deploy/commits.ts';
import type { RefUpdate } from '../../git/hook.ts';
import { isBehind, objectsEnv, requireCommitsOnBranches, requireHistory } from '../../git/quarantine.ts';
import { BerthError, messageOf } from '../../lib/errors.ts';
import type { AppName } from '../../model/names.ts';
import type { Job } from '../../model/output.ts';
import { type CommitSource, commitOf } from '../../model/release.ts';
import type { Previews } from '../previews/index.ts';
import { chooseBranch, type PushContext, previewedRefs, refuseWhatGitWould } from './ref-rules.ts';

type Needs = Uses<'announcer' | 'commits' | 'locks'> & { previews: Previews };

/** A push whose objects have come, and whose refs have not moved. */
export interface Received {
  lock: HeldLock;
  /** The locks of the previews that it touches are added here, and are held until git has moved the refs. */
  previewLocks: Map<AppName, HeldLock>;
  updates: RefUpdate[];
  quarantine: string;
}

/** What a push's refs do to the app and to its previews. */
export class PushDeploys {
  constructor(private readonly parts: Needs) {}

  /** The app itself goes last, since any failure refuses the whole push. */
  async deploy({ lock, previewLocks, updates, quarantine }: Received, job: Job): Promise<void> {
    const { store, apps, locks, announcer, commits, previews } = this.parts;
    const { app } = lock;
    const repository = apps.repository(app);
    if (!apps.exists(app)) {
      apps.create(app);
      job.out.step(`Creating the app ${app}`);
    }
    if (job.restricted) store.properties.set(app, 'previews:restricted', 'true');
    const context = await this.contextOf(app);
    const chosen = chooseBranch(updates, context);
    const previewed = previewedRefs(updates, context);
    const ended = store.previews
      .of(app)
      .filter(({ ref }) => updates.some((each) => each.ref === ref && !each.to));
    if (!chosen && previewed.length + ended.length === 0)
      return job.out.step('Stored. No branch to deploy was pushed, so nothing else changed');
    const env = objectsEnv(repository, quarantine);
    await requireHistory(repository, updates, env);
    await requireCommitsOnBranches(updates, env);
    if (chosen) {
      apps.requireUnlocked(app);
      await refuseGoingBack(chosen, this.pushedSource(app), env);
    }

    const orders = previews.open(lock, previewed, job);
    // A preview's build must not hold up a fix to the app itself.
    if (!chosen) lock.unlock();
    const touched = [...new Set([...orders, ...ended].map((each) => each.app))].sort();
    for (const preview of touched)
      previewLocks.set(preview, await lock.lettingRollbacksIn(() => locks.acquire(preview, job)));
    const lockOf = (preview: AppName): AppLock => previewLocks.get(preview) as AppLock;
    if (touched.length > 0) refuseWhatGitWould(updates, await repository.refs());
    for (const order of orders)
      await lock
        .lettingRollbacksIn(() => previews.deploy(lockOf(order.app), order, quarantine, job))
        .catch(async (error) => {
          // The one that failed stays, for its output and its debug shell.
          for (const { app: untried } of orders.filter(
            (each) => apps.exists(each.app) && store.builds.all(each.app).length === 0,
          ))
            await apps.remove(lockOf(untried), job, { keepsRef: true }).catch(() => {});
          throw error;
        });
    if (chosen) await commits.push(lock, chosen, quarantine, job);

    // The releases are live, so nothing from here on may refuse the push.
    for (const { app: preview, ref } of ended.filter(
      (each) => store.previews.find(each.app)?.ref === each.ref,
    ))
      await apps.remove(lockOf(preview), job, { keepsRef: true }).then(
        () => job.out.step(`Destroyed ${preview}, the preview of ${ref}`),
        (error) => job.out.warn(`${messageOf(error)} ${preview} stays until it expires.`),
      );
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
      deployBranch: store.properties.computed(app, 'git:deploy-branch'),
      liveBranch: isPromoted ? ((await repository.headBranch()) ?? 'master') : this.pushedSource(app)?.branch,
      hasPreviews: store.properties.get(app, 'previews:enabled') !== undefined,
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
