import { keepObjects } from '../../git/quarantine.ts';
import type { Log } from '../../host/log.ts';
import { messageOf } from '../../lib/errors.ts';
import type { AppName } from '../../model/names.ts';
import type { CommitSource } from '../../model/release.ts';
import type { Store } from '../../store/store.ts';
import type { Apps } from '../apps.ts';

/** A branch moves only after its release is live. If the daemon or the client dies in between, this still moves it. */
export class PendingRefs {
  constructor(
    private readonly parts: { store: Pick<Store, 'previews' | 'properties'>; apps: Apps; log: Log },
  ) {}

  /** Call it in the transaction that makes the release current. */
  note(app: AppName, { branch, commit }: CommitSource, quarantine: string): void {
    const { store, apps } = this.parts;
    if (store.previews.find(app)) return;
    const repository = apps.repository(app);
    keepObjects(repository, quarantine);
    store.properties.set(app, 'git:pending-ref', JSON.stringify([branch, commit, repository.pendingCuts()]));
  }

  /** Call it in the app's turn. The release is live, so this never fails. */
  async settle(app: AppName): Promise<void> {
    const { store, apps, log } = this.parts;
    try {
      const pending = store.properties.get(app, 'git:pending-ref');
      if (!pending) return;
      await apps.repository(app).finishPush(...(JSON.parse(pending) as [string, string, string[]]));
      store.properties.set(app, 'git:pending-ref', undefined);
    } catch (error) {
      log.warn({ app }, `The branch of the live release could not be moved: ${messageOf(error)}`);
    }
  }

  /** Call it at start, before any push can come. */
  async settleAll(): Promise<void> {
    for (const app of this.parts.apps.names()) await this.settle(app);
  }
}
