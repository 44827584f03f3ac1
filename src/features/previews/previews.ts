import type { Uses } from '../../commands/command.ts';
import { PS } from '../../containers/settings.ts';
import type { AppLock } from '../../deploy/app-locks.ts';
import { GIT } from '../../deploy/settings.ts';
import { forEachInSpiteOfFailures } from '../../host/background.ts';
import { millisecondsIn } from '../../lib/amounts.ts';
import { BerthError, shown } from '../../lib/errors.ts';
import { quoteWord } from '../../lib/words.ts';
import type { AppName } from '../../model/names.ts';
import { fetchingFor, type Job, unattended } from '../../model/output.ts';
import { branchOf, HEADS, USUAL_BRANCHES } from '../../model/refs.ts';
import type { Announcer } from '../domains/index.ts';
import { previewName } from './names.ts';
import type { Preview } from './preview-table.ts';
import { PreviewTable } from './preview-table.ts';
import { PREVIEWS } from './settings.ts';

type Needs = Uses<'commits' | 'locks' | 'shutdown'> & { announcer: Announcer };

export interface PreviewOrder {
  app: AppName;
  ref: string;
  commit: string;
}

/** A preview is an app of its own, so it has none of its parent's config, storage or networks. */
export class Previews {
  constructor(private readonly parts: Needs) {}

  /** Makes those that are not there yet, all or none. */
  open({ app: parent }: AppLock, refs: readonly Omit<PreviewOrder, 'app'>[], { by }: Job): PreviewOrder[] {
    const { store, apps } = this.parts;
    const orders = refs.map((each) => ({ ...each, app: previewName(parent, each.ref, by.name) }));
    const fresh = orders.filter(({ app }) => store.table(PreviewTable).find(app)?.parent !== parent);
    if (new Set(orders.map(({ app }) => app)).size < orders.length)
      throw new BerthError('This push has two refs for one preview.', { advice: 'Push one at a time.' });
    this.requireRoom(parent, fresh.length);
    for (const { app, ref } of fresh) {
      if (apps.exists(app))
        throw new BerthError(
          `The preview of ${shown(branchOf(ref))} would be ${app}, which is another app.`,
          { advice: 'Push the branch under another name.' },
        );
      apps.requireFree(app);
    }
    store.atomically(() => {
      for (const { app, ref } of fresh) {
        apps.create(app);
        store.apps.setParent(app, parent, ref);
        store.table(PreviewTable).notePush(app);
      }
    });
    return orders;
  }

  async deploy(
    lock: AppLock,
    { app, ref, commit }: PreviewOrder,
    quarantine: string | undefined,
    job: Job,
  ): Promise<void> {
    const { store, apps, commits, announcer } = this.parts;
    const before = store.table(PreviewTable).find(app);
    if (!before) throw new BerthError(`${app} was destroyed in the meantime.`, { advice: 'Try again.' });
    const { parent } = before;
    store.atomically(() => {
      store.table(PreviewTable).notePush(app);
      store.lifecycles.shareWithPreview(parent, app);
      store.settings.set(app, PS.sleepAfter, store.settings.computed(parent, PREVIEWS.sleepAfter));
    });
    await commits.push(lock, { branch: branchOf(ref), commit, remember: false }, quarantine, job);
    // The same key has tried from another computer.
    if (ref !== before.ref) {
      store.apps.setParent(app, parent, ref);
      await apps.repository(app).deleteRef(before.ref);
    }
    await announcer.announce(app, job);
  }

  /** For a branch that is on the server already, which git would not push again. */
  async create(parent: AppName, branch: string, job: Job): Promise<void> {
    const { store, apps } = this.parts;
    const ref = HEADS + branch;
    const commitNow = async (): Promise<string> => {
      const repository = apps.repository(parent);
      const commit = repository.exists() && (await repository.refs()).get(ref);
      if (commit) return commit;
      throw new BerthError(`${parent} has no branch ${shown(branch)}.`, {
        advice: `Send it with: git push deploy ${quoteWord(branch)}`,
      });
    };
    const [order] = await apps.withLock(parent, job, async (lock) => {
      const deployed = await apps.deployBranchOf(parent);
      const isDeployable =
        branch === deployed ||
        (!store.settings.computed(parent, GIT.deployBranch) && USUAL_BRANCHES.includes(branch));
      if (isDeployable)
        throw new BerthError(`A push of ${branch} deploys ${parent} itself, so it has no preview.`, {
          advice: 'Name another branch.',
        });
      return this.open(lock, [{ ref, commit: await commitNow() }], job);
    });
    const asker = store.settings.get(parent, PREVIEWS.pushedByLimitedKey) ? fetchingFor('limited', job) : job;
    if (order)
      await apps.withLock(order.app, job, async (lock) =>
        this.deploy(lock, { ...order, commit: await commitNow() }, undefined, asker),
      );
  }

  expiryOf({ parent, pushedAt }: Preview): number {
    return (
      pushedAt + Number(millisecondsIn(this.parts.store.settings.computed(parent, PREVIEWS.expireAfter)))
    );
  }

  expireThoseDue(): Promise<void> {
    return forEachInSpiteOfFailures(this.parts.store.table(PreviewTable).all(), ({ app }) =>
      this.expireIfDue(app),
    );
  }

  private async expireIfDue(app: AppName): Promise<void> {
    const { store, apps, locks, shutdown } = this.parts;
    const preview = store.table(PreviewTable).find(app);
    if (!preview || this.expiryOf(preview) > Date.now() || locks.isBusy(app)) return;
    await apps.destroy(app, unattended(shutdown, 'its expiry'));
    store.events.add({
      author: 'berth',
      action: 'previews:expire',
      app: preview.parent,
      detail: app,
      exitCode: 0,
    });
  }

  private requireRoom(parent: AppName, more: number): void {
    const { apps, settings } = this.parts.store;
    const count = apps.childrenOf(parent).length;
    const most = settings.computed(parent, PREVIEWS.max);
    if (more === 0 || count + more <= most) return;
    throw new BerthError(`${parent} can have ${most} previews, and this would make ${count + more}.`, {
      advice: 'Push fewer branches, or remove one with previews:destroy. See them with',
      command: `previews:list ${parent}`,
    });
  }
}
