import { describeWait, Queues } from '../lib/queues.ts';
import type { AppName } from '../model/names.ts';
import type { Job } from '../model/output.ts';
import type { Store } from '../store/store.ts';

const MADE_HERE = Symbol();

/** Whoever holds it may change which release the app runs. Only `AppLocks` can make one. */
export interface ReleaseLock {
  readonly app: AppName;
  readonly [MADE_HERE]: true;
}

/** Whoever holds it may change anything about the app, its repository and checkout included. */
export interface AppLock extends ReleaseLock {
  readonly isHeld: boolean;
  /** Gives up only the release lock while `work` runs, so the current release and the config may differ afterwards. */
  lettingRollbacksIn<T>(work: () => Promise<T>): Promise<T>;
  /** Also locks these children of the app, until the hold ends. Call it once, since they have an order too. */
  lockChildren(children: readonly AppName[]): Promise<(child: AppName) => AppLock>;
  /** Gives up this one lock before the hold ends. */
  letGo(): void;
  /** Runs `work` once every lock of the hold has been given up. So `work` may wait for any app. */
  afterwards(work: (job: Job) => Promise<void>): void;
  /** Ends the whole hold now, and runs what was left for afterwards with this job. */
  endHold(job: Job): Promise<void>;
}

/** One call of `holdAll`. */
interface Hold {
  job: Job;
  locks: Map<AppName, AppLock>;
  afterwards: ((job: Job) => Promise<void>)[];
}

/**
 * Changes to one app happen one at a time, in the order in which they were asked for. Only a rollback may pass a build.
 *
 * Locks have one order, so that no two holders can wait for each other: apps by name, each followed by its children,
 * and then databases. Whoever holds a lock gets a further app's only through `lockChildren`.
 */
export class AppLocks {
  private readonly apps = new Queues<AppName>();
  private readonly releases = new Queues<AppName>();

  constructor(private readonly store: Pick<Store, 'apps'>) {}

  hold<T>(app: AppName, job: Job, work: (lock: AppLock) => Promise<T>): Promise<T> {
    return this.holdAll([app], job, (locks) => work(locks.get(app) as AppLock));
  }

  /** The only way to hold the locks of two apps. */
  async holdAll<T>(
    apps: readonly AppName[],
    job: Job,
    work: (locks: ReadonlyMap<AppName, AppLock>) => Promise<T>,
  ): Promise<T> {
    const hold: Hold = { job, locks: new Map(), afterwards: [] };
    try {
      await this.acquire(apps, hold);
      return await work(new Map(hold.locks));
    } finally {
      await endHold(hold, job);
    }
  }

  async holdForRollback<T>(app: AppName, job: Job, work: (lock: ReleaseLock) => Promise<T>): Promise<T> {
    sayIfWaiting(app, this.releases.purposesOf(app), job);
    const unlock = await this.releases.acquire(app, job.purpose, job.signal);
    try {
      return await work({ app, [MADE_HERE]: true });
    } finally {
      unlock();
    }
  }

  isBusy(app: AppName): boolean {
    return this.apps.purposesOf(app).length + this.releases.purposesOf(app).length > 0;
  }

  busyApps(): number {
    return new Set([...this.apps.busyKeys(), ...this.releases.busyKeys()]).size;
  }

  hasWaiters(app: AppName): boolean {
    return this.apps.purposesOf(app).length > 1 || this.releases.purposesOf(app).length > 1;
  }

  async idle(): Promise<void> {
    await Promise.all([this.apps.idle(), this.releases.idle()]);
  }

  /** The release locks come last, so that a wait for one app's build holds up no rollback of another. */
  private async acquire(apps: readonly AppName[], hold: Hold): Promise<void> {
    const { job } = hold;
    const takers: (() => Promise<void>)[] = [];
    for (const app of this.inOrder(apps)) {
      const ahead = this.apps.purposesOf(app);
      sayIfWaiting(app, ahead.length > 0 ? ahead : this.releases.purposesOf(app), job);
      const unlockApp = await this.apps.acquire(app, job.purpose, job.signal);
      takers.push(this.addLock(app, unlockApp, hold));
    }
    for (const takeReleaseLock of takers) await takeReleaseLock();
  }

  private inOrder(apps: readonly AppName[]): AppName[] {
    // A space sorts before every character of a name.
    const keyOf = (app: AppName): string => {
      const parent = this.store.apps.parentOf(app);
      return parent ? `${parent} ${app}` : app;
    };
    return [...new Set(apps)].sort((a, b) => (keyOf(a) < keyOf(b) ? -1 : 1));
  }

  /** Returns the function that takes the app's release lock. */
  private addLock(app: AppName, unlockApp: () => void, hold: Hold): () => Promise<void> {
    const { purpose, signal } = hold.job;
    let isHeld = true;
    let unlockRelease = (): void => {};
    const lock: AppLock = {
      app,
      [MADE_HERE]: true,
      get isHeld() {
        return isHeld;
      },
      lettingRollbacksIn: (work) => {
        unlockRelease();
        return work().finally(async () => {
          if (isHeld) unlockRelease = await this.releases.acquire(app, purpose);
        });
      },
      lockChildren: async (children) => {
        if (children.length > 0) await lock.lettingRollbacksIn(() => this.acquire(children, hold));
        return (child) => hold.locks.get(child) as AppLock;
      },
      letGo() {
        isHeld = false;
        unlockRelease();
        unlockApp();
      },
      afterwards: (work) => void hold.afterwards.push(work),
      endHold: (job) => endHold(hold, job),
    };
    hold.locks.set(app, lock);
    return async () => {
      unlockRelease = await this.releases.acquire(app, purpose, signal);
    };
  }
}

async function endHold({ locks, afterwards }: Hold, job: Job): Promise<void> {
  for (const lock of locks.values()) lock.letGo();
  for (const work of afterwards.splice(0)) await work(job);
}

/** Lets rollbacks of all these apps in while `work` runs. */
export function lettingRollbacksIn<T>(
  [first, ...others]: readonly AppLock[],
  work: () => Promise<T>,
): Promise<T> {
  return first ? first.lettingRollbacksIn(() => lettingRollbacksIn(others, work)) : work();
}

/** On stderr, because during a push stdout belongs to git. */
function sayIfWaiting(app: AppName, ahead: readonly string[], { out }: Job): void {
  if (ahead.length > 0) void out.write('stderr', `-----> ${describeWait(app, ahead)}\n`);
}
