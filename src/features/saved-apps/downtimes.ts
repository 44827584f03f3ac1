import type { Uses } from '../../commands/command.ts';
import type { Operation } from '../../deploy/operations.ts';
import { sleep, unlessAborted } from '../../lib/cancellation.ts';
import { BerthError } from '../../lib/errors.ts';
import type { AppName } from '../../model/names.ts';
import type { Job } from '../../model/output.ts';
import { commitOf, type Release } from '../../model/release.ts';
import type { Change } from '../../store/moves.ts';
import type { Sources } from '../sources/index.ts';

const DOWNTIME = 'downtime';
const POLL_MS = 250;
const SETTLE_MS = 3000;
const AS_USUAL = { noCache: false, pull: false };

type Needs = Uses<
  'commits' | 'health' | 'operations' | 'releases' | 'runtime' | 'shutdown' | 'startMs' | 'supervisor'
> & { sources: Sources };

/** An app that has to run afterwards, unless someone has given it another release by then. */
interface Start {
  app: AppName;
  release: number;
}

export interface Downtime {
  /** Stops those of the apps that run. They are started again, whatever happens. Hold their locks. */
  stop(apps: readonly AppName[]): Promise<void>;
  hasStopped(app: AppName): boolean;
  /** The change after which these apps are started instead. Put it after the changes that give them their releases. */
  thenStart(apps: readonly AppName[]): Change;
}

/** Apps that are stopped while their data is replaced. The stop is written down first, so no crash leaves them so. */
export class Downtimes {
  constructor(private readonly parts: Needs) {
    parts.operations.define<Start[]>(DOWNTIME, async (starts, job) => {
      const [failure] = await this.startAll(starts, job);
      if (failure) throw new BerthError(`${failure[0]} does not start. ${failure[1].message}`);
    });
  }

  /** Runs `work`, which has to give up the apps' locks as it ends, and starts the apps. Resolves to those that do not work. */
  async during(
    { title, apps }: { title: string; apps: AppName[] },
    job: Job,
    work: (downtime: Downtime) => Promise<void>,
  ): Promise<AppName[]> {
    const { store, operations, shutdown, supervisor } = this.parts;
    const operation: Operation<Start[]> = operations.begin({ kind: DOWNTIME, title, apps, record: [] }, job);
    const startsOf = (names: readonly AppName[]): Start[] =>
      names.flatMap((app) => {
        const release = store.apps.find(app)?.release;
        return release ? { app, release } : [];
      });
    let starts: Start[] = [];
    const downtime: Downtime = {
      stop: async (names) => {
        starts = startsOf(names.filter((app) => store.apps.find(app)?.stopped === false));
        operation.update(starts);
        for (const { app } of starts) {
          job.out.step(`Stopping ${app}`);
          store.apps.setStopped(app);
          await unlessAborted(supervisor.settle(app), job.signal);
        }
      },
      hasStopped: (name) => starts.some(({ app }) => app === name),
      thenStart: (names) => ({
        store: () => operation.update(startsOf(names)),
        announce: () => {
          starts = startsOf(names);
        },
      }),
    };
    const startAgain = async (): Promise<[AppName, BerthError][]> => {
      if (starts.length > 0) job.out.step('Starting the apps');
      const failures = await this.startAll(starts, { ...job, signal: shutdown }).catch((error) => {
        operation.leave(error);
        throw error;
      });
      for (const [, error] of failures) job.out.error(error);
      return failures;
    };
    try {
      await work(downtime);
    } catch (error) {
      const [failure] = await startAgain();
      if (failure) operation.leave(failure[1]);
      else operation.end();
      throw error;
    }
    const failures = new Map(await startAgain());
    // A caller who is still there has been told. One who has gone finds it in `status`, and a full disk may pass.
    const unfinished = [...failures.values()].find(({ details }) => job.signal.aborted || details.needsRoom);
    if (unfinished) operation.leave(unfinished);
    else operation.end();
    const started = starts.map(({ app }) => app).filter((app) => !failures.has(app));
    return [...failures.keys(), ...(await this.untilRunning(started, job.signal))];
  }

  /** Resolves to those that fail. */
  private async startAll(starts: readonly Start[], job: Job): Promise<[AppName, BerthError][]> {
    const failures: [AppName, BerthError][] = [];
    for (const start of starts)
      await this.start(start, job).catch((error) => {
        if (!(error instanceof BerthError) || job.signal.aborted) throw error;
        // A failed start says that nothing has changed, which is not true of what came before it.
        failures.push([start.app, error.withNote('')]);
      });
    return failures;
  }

  /** The supervisor starts by itself an app that is not stopped and has its image. */
  private async start({ app, release: number }: Start, job: Job): Promise<void> {
    const { store, apps, releases } = this.parts;
    const release = store.releases.current(app);
    if (release?.number !== number) return;
    if (!(await releases.hasImage(release))) return this.rebuild(release, job);
    await apps.withLock(app, job, async (lock, now) => {
      if (now.stopped && now.release === number) await releases.relaunch(lock, release, {}, job);
    });
  }

  /** It builds the commit that ran, which after a rollback is not the head of the branch. */
  private async rebuild({ app, source: ran }: Release, job: Job): Promise<void> {
    const { store, apps, commits, sources } = this.parts;
    const source = commitOf(ran);
    const followed = store.followed.of(app);
    const lockedBy = apps.require(app).lockedBy;
    job.out.step(`There is no image of ${app}, so it is built again`);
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
    const { store, runtime, health, startMs } = this.parts;
    if (apps.length === 0) return [];
    for (let [deadline, fewest] = [0, Number.POSITIVE_INFINITY]; ; await sleep(POLL_MS, signal)) {
      const running = (await runtime.list()).filter((each) => each.running);
      const waiting = apps.filter((name) => {
        const app = store.apps.find(name);
        if (!app || app.stopped || app.asleep) return false;
        const isUp = !['starting', 'down'].includes(this.parts.apps.routeOf(app).state);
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
