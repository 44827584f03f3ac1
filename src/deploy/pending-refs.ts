import { keepObjects } from '../git/quarantine.ts';
import type { Log } from '../host/log.ts';
import { messageOf } from '../lib/errors.ts';
import { commitOf } from '../model/release.ts';
import type { Store } from '../store/store.ts';
import type { AppLock, ReleaseLock } from './app-locks.ts';
import type { Apps } from './apps.ts';
import type { CodeOrigin } from './code.ts';

/** A branch moves only after its release is live. If the daemon or the client dies in between, this still moves it. */
export class PendingRefs {
  constructor(private readonly parts: { store: Pick<Store, 'apps' | 'pendingRefs'>; apps: Apps; log: Log }) {}

  /** Call it in the transaction that makes the release current. */
  note({ app }: ReleaseLock, { source, quarantine }: CodeOrigin): void {
    const { store, apps } = this.parts;
    const pushed = commitOf(source);
    if (!pushed || !quarantine || store.apps.parentOf(app)) return;
    const { branch, commit } = pushed;
    const repository = apps.repository(app);
    keepObjects(repository, quarantine);
    store.pendingRefs.set(app, { branch, commit, cuts: repository.pendingCuts() });
  }

  /** The release is live, so this never fails. */
  async settle({ app }: AppLock): Promise<void> {
    const { store, apps, log } = this.parts;
    try {
      const pending = store.pendingRefs.of(app);
      if (!pending) return;
      await apps.repository(app).finishPush(pending.branch, pending.commit, pending.cuts);
      store.pendingRefs.set(app, undefined);
    } catch (error) {
      log.warn({ app }, `The branch of the live release could not be moved: ${messageOf(error)}`);
    }
  }
}
