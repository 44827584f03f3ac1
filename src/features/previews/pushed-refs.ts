import type { Uses } from '../../commands/command.ts';
import type { AppLock } from '../../deploy/app-locks.ts';
import type { RefUpdate } from '../../git/hook.ts';
import { messageOf } from '../../lib/errors.ts';
import type { AppName } from '../../model/names.ts';
import type { Job } from '../../model/output.ts';
import { SERVER } from '../../model/principal.ts';
import { HEADS, TRIES } from '../../model/refs.ts';
import type { ChildDeploys, OtherRefs, PushContext, Received } from '../push/index.ts';
import { deployableBranches } from '../push/index.ts';
import type { Preview } from './preview-table.ts';
import { PreviewTable } from './preview-table.ts';
import type { PreviewOrder, Previews } from './previews.ts';
import { PREVIEWS } from './settings.ts';

type Needs = Uses & { previews: Previews };

/** What a push does to the app's previews: it deploys those whose refs it moves, and ends those whose refs it deletes. */
export class PreviewPushes implements OtherRefs {
  constructor(private readonly parts: Needs) {}

  servesBranchesOf(app: AppName): boolean {
    return this.parts.store.settings.get(app, PREVIEWS.enabled) !== undefined;
  }

  plan({ lock, updates, quarantine }: Received, context: PushContext, job: Job): ChildDeploys | undefined {
    const { store, previews } = this.parts;
    if (!job.by.may('use', SERVER)) store.settings.set(lock.app, PREVIEWS.pushedByLimitedKey, 'true');
    const moved = previewedRefs(updates, context);
    const isDeleted = ({ ref }: Preview): boolean => updates.some((each) => each.ref === ref && !each.to);
    const ended = store.table(PreviewTable).of(lock.app).filter(isDeleted);
    if (moved.length + ended.length === 0) return undefined;
    let orders: PreviewOrder[] = [];
    return {
      open() {
        orders = previews.open(lock, moved, job);
        return [...orders, ...ended].map(({ app }) => app);
      },
      deploy: (lockOf) => this.deploy(orders, lockOf, quarantine, job),
      finish: (lockOf) => this.destroy(ended, lockOf, job),
    };
  }

  private async deploy(
    orders: readonly PreviewOrder[],
    lockOf: (app: AppName) => AppLock,
    quarantine: string,
    job: Job,
  ): Promise<void> {
    const { store, apps, previews } = this.parts;
    try {
      for (const order of orders) await previews.deploy(lockOf(order.app), order, quarantine, job);
    } catch (error) {
      // Previews that were never built go again. The one that failed stays, for its output and its debug shell.
      for (const { app } of orders)
        if (apps.exists(app) && store.builds.all(app).length === 0)
          await apps.remove(lockOf(app), job, { keepsRef: true }).catch(() => {});
      throw error;
    }
  }

  private async destroy(
    ended: readonly Preview[],
    lockOf: (app: AppName) => AppLock,
    job: Job,
  ): Promise<void> {
    const { store, apps } = this.parts;
    for (const { app, ref } of ended.filter((each) => store.apps.find(each.app)?.ref === each.ref))
      await apps.remove(lockOf(app), job, { keepsRef: true }).then(
        () => job.out.step(`Destroyed ${app}, the preview of ${ref}`),
        (error) => job.out.warn(`${messageOf(error)} ${app} stays until it expires.`),
      );
  }
}

export function previewedRefs(
  updates: readonly RefUpdate[],
  context: PushContext,
): { ref: string; commit: string }[] {
  const own = deployableBranches(context).map((branch) => HEADS + branch);
  const isPreviewed = (ref: string): boolean =>
    ref.startsWith(TRIES) ||
    (context.servesOtherBranches === true && ref.startsWith(HEADS) && !own.includes(ref));
  return updates.flatMap(({ ref, to }) => (to && isPreviewed(ref) ? [{ ref, commit: to }] : []));
}
