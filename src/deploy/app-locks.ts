import { Locks } from '../lib/locks.ts';
import type { AppName } from '../model/names.ts';
import type { Job } from '../model/output.ts';

/** Changes to one app happen one at a time, in the order they were asked for. */
export class AppQueue {
  private readonly locks = new Locks<AppName>();

  inTurn<T>(app: AppName, job: Job, work: () => Promise<T>): Promise<T> {
    const ahead = this.locks.length(app);
    if (ahead > 0) {
      // On stderr, because during a push stdout belongs to git.
      void job.out.write(
        'stderr',
        `-----> Waiting for ${app}: ${ahead} ${ahead === 1 ? 'deploy' : 'deploys'} ahead of this one\n`,
      );
    }
    return this.locks.take(app, work, job.signal);
  }

  /** For a turn that does not end where it began. Resolves to the function that ends it, which may be called twice. */
  enter(app: AppName, job: Job): Promise<() => void> {
    return new Promise((entered, failed) => {
      this.inTurn(app, job, () => new Promise<void>((leave) => entered(leave))).catch(failed);
    });
  }

  isBusy(app: AppName): boolean {
    return this.locks.length(app) > 0;
  }

  busyApps(): number {
    return this.locks.busyKeys();
  }

  hasWaiters(app: AppName): boolean {
    return this.locks.length(app) > 1;
  }

  idle(): Promise<void> {
    return this.locks.idle();
  }
}
