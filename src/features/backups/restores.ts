import type { Uses } from '../../commands/command.ts';
import { isoTime } from '../../commands/formats.ts';
import { Locks } from '../../lib/locks.ts';
import type { Database } from '../../model/databases.ts';
import type { AppName } from '../../model/names.ts';
import type { Job } from '../../model/output.ts';
import type { Downtime, Downtimes } from '../saved-apps/index.ts';
import type { AppOrder } from './app-plan.ts';
import type { AppRestore } from './app-restore.ts';
import { type OpenBackup, withSavedStore } from './backup.ts';
import type { ServerRestore } from './server-restore.ts';
import type { Unpacking } from './unpacking.ts';

type Needs = Uses<'disk' | 'releases'> & {
  appRestore: AppRestore;
  serverRestore: ServerRestore;
  downtimes: Downtimes;
  unpacking: Unpacking;
};

/** Opens a backup, and keeps it open while `work` runs. */
export type Opener = <T>(work: (backup: OpenBackup) => Promise<T>) => Promise<T>;

export interface Restored {
  isWholeServer: boolean;
  apps: AppName[];
  /** The apps that should run and do not. */
  down: AppName[];
  /** Their dumps are kept, but would not load. */
  unloaded: Database[];
  /** False if something could not be saved when the backup was made. */
  isComplete: boolean;
}

/** A restore from start to end, one at a time: read the backup, put it in place, and see that the apps work. */
export class Restores {
  private readonly locks = new Locks<'all'>();

  constructor(private readonly parts: Needs) {}

  /** Changes nothing. */
  check(open: Opener, job: Job): Promise<Pick<Restored, 'apps' | 'isComplete'>> {
    return open((backup) =>
      withSavedStore(backup, async (saved) => ({
        apps: saved.apps.names(),
        isComplete: describe(backup, job),
      })),
    );
  }

  async run(open: Opener, order: AppOrder, job: Job): Promise<Restored> {
    const { store, disk, downtimes, releases, serverRestore, appRestore } = this.parts;
    const restored: Restored = { isWholeServer: false, apps: [], down: [], unloaded: [], isComplete: true };
    const putInPlace = (downtime: Downtime): Promise<void> => {
      restored.isWholeServer = !order.app && this.isEmpty(order);
      return open((backup) =>
        withSavedStore(backup, async (saved) => {
          restored.isComplete = describe(backup, job);
          if (restored.isWholeServer) {
            restored.unloaded = await serverRestore.run(backup, saved, order, downtime, job);
            restored.apps = store.apps.names();
          } else restored.apps = await appRestore.run(backup, saved, order, downtime, job);
        }),
      );
    };
    const app = order.as ?? order.app;
    const about = { title: `The restore of ${app ?? 'a backup'}`, apps: app ? [app] : [] };
    restored.down = await downtimes.during(about, job, (downtime) =>
      this.locks.take('all', () => disk.copying([], job, () => putInPlace(downtime)), job.signal),
    );
    for (const name of restored.apps.filter((each) => !restored.down.includes(each))) {
      const release = store.releases.current(name);
      if (release && !(await releases.hasImage(release)))
        job.out.warn(
          `${name} stays stopped, and has no image. Start it with: ${job.out.program} ps:rebuild ${name}`,
        );
    }
    return restored;
  }

  /** Deletes what a restore that was cut off has left. */
  async clear(): Promise<void> {
    if (this.locks.length('all') === 0) await this.locks.take('all', () => this.parts.unpacking.clear());
  }

  /** Without --force, a server that is not empty is refused before anything is read. */
  private isEmpty(order: AppOrder): boolean {
    try {
      this.parts.serverRestore.requireEmpty(order);
      return true;
    } catch (error) {
      if (order.force) return false;
      throw error;
    }
  }
}

/** Returns whether it has all that it should. */
function describe(
  { about: { version, createdAt, failures = [], warnings = [] } }: OpenBackup,
  { out }: Job,
): boolean {
  const isComplete = failures.length === 0;
  out.step(
    `${isComplete ? 'It is whole' : 'It is undamaged, but lacks data'}. Berth ${version} wrote it at ${isoTime(createdAt)}`,
  );
  for (const text of [...warnings, ...failures]) out.warn(text);
  return isComplete;
}
