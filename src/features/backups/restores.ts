import type { Uses } from '../../commands/command.ts';
import { isoTime } from '../../commands/formats.ts';
import { sleep } from '../../lib/cancellation.ts';
import { BerthError } from '../../lib/errors.ts';
import { Locks } from '../../lib/locks.ts';
import type { Database } from '../../model/databases.ts';
import type { AppName } from '../../model/names.ts';
import type { Job } from '../../model/output.ts';
import { commitOf, type Release } from '../../model/release.ts';
import type { Sources } from '../sources/index.ts';
import type { AppOrder } from './app-plan.ts';
import type { AppRestore } from './app-restore.ts';
import { type OpenBackup, withSavedStore } from './backup.ts';
import type { ServerRestore } from './server-restore.ts';
import type { Unpacking } from './unpacking.ts';

const POLL_MS = 250;
const SETTLE_MS = 3000;
const AS_USUAL = { noCache: false, pull: false };

type Needs = Uses<'commits' | 'health' | 'releases' | 'routes' | 'runtime' | 'startMs'> & {
  appRestore: AppRestore;
  serverRestore: ServerRestore;
  sources: Sources;
  unpacking: Unpacking;
};

/** Opens a backup, and keeps it open while `work` runs. */
export type Opener = <T>(work: (backup: OpenBackup) => Promise<T>) => Promise<T>;

export interface Restored {
  isWholeServer: boolean;
  apps: AppName[];
  /** Those that should run and do not. */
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
    const { store, serverRestore, appRestore } = this.parts;
    const putInPlace = (): Promise<Omit<Restored, 'apps' | 'down'> & { running: Map<AppName, boolean> }> => {
      const isWholeServer = !order.app && this.isEmpty(order);
      return open((backup) =>
        withSavedStore(backup, async (saved) => {
          const result = { isWholeServer, isComplete: describe(backup, job), unloaded: [] };
          if (!isWholeServer) return { ...result, running: await appRestore.run(backup, saved, order, job) };
          const unloaded = await serverRestore.run(backup, saved, order, job);
          return {
            ...result,
            unloaded,
            running: new Map(store.apps.all().map((app) => [app.name, !app.stopped])),
          };
        }),
      );
    };
    const { running, ...result } = await this.locks.take('all', putInPlace, job.signal);
    job.out.step('Starting the apps');
    const failed: AppName[] = [];
    for (const [app, shouldRun] of running)
      await this.start(app, shouldRun, job).catch((error) => {
        if (!(error instanceof BerthError) || job.signal.aborted) throw error;
        job.out.error(error);
        failed.push(app);
      });
    const apps = [...running.keys()];
    const down = await this.untilRunning(
      apps.filter((app) => !failed.includes(app)),
      job.signal,
    );
    return { ...result, apps, down: [...failed, ...down] };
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

  /** The supervisor starts by itself an app that is not stopped and has its image. */
  private async start(app: AppName, shouldRun: boolean, job: Job): Promise<void> {
    const { store, apps, releases } = this.parts;
    const release = store.releases.current(app);
    if (!release) return;
    if (!(await releases.hasImage(release))) {
      if (shouldRun) return this.rebuild(release, job);
      job.out.warn(
        `${app} stays stopped, and has no image. Start it with: ${job.out.program} ps:rebuild ${app}`,
      );
    } else if (shouldRun && apps.require(app).stopped)
      await apps.withLock(app, job, (lock) =>
        releases.relaunch(lock, store.releases.current(app) as Release, {}, job),
      );
  }

  /** It builds the commit that ran, which after a rollback is not the head of the branch. */
  private async rebuild({ app, source: ran }: Release, job: Job): Promise<void> {
    const { store, apps, commits, sources } = this.parts;
    const [source, followed, lockedBy] = [commitOf(ran), store.followed.of(app), apps.require(app).lockedBy];
    job.out.step(`The backup has no image of ${app}, so it is built again`);
    // A deploy lock is against new code, and this is not.
    store.apps.setLock(app, undefined);
    try {
      if (!source || ran.promotedFrom || (followed && followed.kind !== 'git'))
        await sources.rebuild(app, AS_USUAL, job);
      else
        await apps.withLock(app, job, (lock) =>
          commits.deploy(
            lock,
            `restore ${source.commit.slice(0, 7)}`,
            { source, followed, rebuild: AS_USUAL },
            job,
          ),
        );
    } finally {
      if (lockedBy) store.apps.setLock(app, lockedBy);
    }
  }

  /** Resolves to those that should run and do not, once all have had their time. */
  private async untilRunning(apps: readonly AppName[], signal: AbortSignal): Promise<AppName[]> {
    const { store, runtime, routes, health, startMs } = this.parts;
    for (let [deadline, fewest] = [0, Number.POSITIVE_INFINITY]; ; await sleep(POLL_MS, signal)) {
      const running = (await runtime.list()).filter((each) => each.running);
      const waiting = apps.filter((name) => {
        const app = store.apps.find(name);
        if (!app || app.stopped || app.asleep) return false;
        const isUp = !['starting', 'down'].includes(routes.routeOf(app).state);
        return !isUp || running.filter((each) => each.app === name).length < app.dynos.length;
      });
      if (waiting.length < fewest) [deadline, fewest] = [performance.now() + startMs, waiting.length];
      if (waiting.length > 0 && performance.now() <= deadline) continue;
      // Long enough for one that ends as it starts to have done so twice.
      await sleep(SETTLE_MS, signal);
      const isBroken = async (name: AppName): Promise<boolean> => {
        const app = store.apps.find(name);
        return (
          waiting.includes(name) || (app !== undefined && (await health.problemsOf(app, signal)).length > 0)
        );
      };
      const broken = await Promise.all(apps.map(isBroken));
      return apps.filter((_name, at) => broken[at]);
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
