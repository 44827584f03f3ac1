import { Locks } from '../lib/locks.ts';
import type { AppName } from '../model/names.ts';
import type { Job } from '../model/output.ts';

const MADE_HERE = Symbol();

/** Whoever holds it may change which release the app runs. Only `AppLocks` can make one. */
export interface ReleaseLock {
  readonly app: AppName;
  readonly [MADE_HERE]: true;
}

/** Whoever holds it may change anything about the app, its repository and checkout included. */
export interface AppLock extends ReleaseLock {
  /** Gives up only the release lock while `work` runs, so the current release and the config may differ afterwards. */
  lettingRollbacksIn<T>(work: () => Promise<T>): Promise<T>;
}

export interface HeldLock extends AppLock {
  isHeld: boolean;
  /** It may be called twice. */
  unlock(): void;
}

/** Changes to one app happen one at a time, in the order they were asked for. Only a rollback may pass a build. */
export class AppLocks {
  private readonly apps = new Locks<AppName>();
  private readonly releases = new Locks<AppName>();

  async hold<T>(app: AppName, job: Job, work: (lock: AppLock) => Promise<T>): Promise<T> {
    const lock = await this.acquire(app, job);
    try {
      return await work(lock);
    } finally {
      lock.unlock();
    }
  }

  /** They are taken in the order of the names, so that two callers cannot wait for each other. */
  async holdAll<T>(
    apps: readonly AppName[],
    job: Job,
    work: (locks: ReadonlyMap<AppName, AppLock>) => Promise<T>,
  ): Promise<T> {
    const held = new Map<AppName, HeldLock>();
    try {
      for (const app of [...new Set(apps)].sort()) held.set(app, await this.acquire(app, job));
      return await work(held);
    } finally {
      for (const lock of held.values()) lock.unlock();
    }
  }

  holdForRollback<T>(app: AppName, job: Job, work: (lock: ReleaseLock) => Promise<T>): Promise<T> {
    sayIfWaiting(app, this.releases.length(app), job);
    return this.releases.take(app, () => work({ app, [MADE_HERE]: true }), job.signal);
  }

  /** For a lock that is not given up in the function that took it. */
  async acquire(app: AppName, job: Job): Promise<HeldLock> {
    sayIfWaiting(app, Math.max(this.apps.length(app), this.releases.length(app)), job);
    const unlockApp = await this.apps.acquire(app, job.signal);
    let unlockRelease = await this.releases.acquire(app, job.signal).catch((error) => {
      unlockApp();
      throw error;
    });
    const lock: HeldLock = {
      app,
      isHeld: true,
      [MADE_HERE]: true,
      lettingRollbacksIn: (work) => {
        unlockRelease();
        return work().finally(async () => {
          if (lock.isHeld) unlockRelease = await this.releases.acquire(app);
        });
      },
      unlock() {
        lock.isHeld = false;
        unlockRelease();
        unlockApp();
      },
    };
    return lock;
  }

  isBusy(app: AppName): boolean {
    return this.apps.length(app) + this.releases.length(app) > 0;
  }

  busyApps(): number {
    return new Set([...this.apps.busyKeys(), ...this.releases.busyKeys()]).size;
  }

  hasWaiters(app: AppName): boolean {
    return this.apps.length(app) > 1 || this.releases.length(app) > 1;
  }

  async idle(): Promise<void> {
    await Promise.all([this.apps.idle(), this.releases.idle()]);
  }
}

/** On stderr, because during a push stdout belongs to git. */
function sayIfWaiting(app: AppName, ahead: number, { out }: Job): void {
  const deploys = ahead === 1 ? 'deploy' : 'deploys';
  if (ahead > 0)
    void out.write('stderr', `-----> Waiting for ${app}: ${ahead} ${deploys} ahead of this one\n`);
}
