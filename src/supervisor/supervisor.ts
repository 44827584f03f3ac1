import type { Log } from '../host/log.ts';
import { scoped, sleep } from '../lib/cancellation.ts';
import { BerthError, messageOf } from '../lib/errors.ts';
import { Locks } from '../lib/locks.ts';
import { type Dyno, dynoKey } from '../model/dynos.ts';
import { LIMITS } from '../model/limits.ts';
import type { AppName } from '../model/names.ts';
import { listsType } from '../model/properties.ts';
import type { App } from '../model/release.ts';
import type { AppProxy } from '../proxy/routes.ts';
import type { Container, Runtime } from '../runtime/runtime.ts';
import type { Store } from '../store/store.ts';
import type { AppLogs } from './app-logs.ts';
import type { Containers } from './containers.ts';
import type { LiveRoutes } from './live-routes.ts';
import { planReconciliation, type Step } from './plan.ts';
import type { Reviver } from './restarts.ts';

const RETRY_MS = 500;
// Catches what no event announces.
const SWEEP_MS = 60_000;

interface Task {
  step: Step;
  abort: AbortController;
  done: Promise<void>;
}

export interface ReconcilerParts {
  store: Pick<Store, 'apps' | 'properties' | 'releases'>;
  runtime: Runtime;
  containers: Containers;
  reviver: Reviver;
  logs: AppLogs;
  routes: LiveRoutes;
  proxy: AppProxy;
  log: Log;
}

/** Makes Docker match the database. It takes no app's turn, so a crash during a long build is still mended. */
export class Reconciler {
  /** Rollout ids and dyno keys. */
  private readonly spared = new Set<string>();
  /** By dyno key, the present name of an app whose containers carry its former one. */
  private readonly heirs = new Map<string, AppName>();
  private readonly passes = new Locks<'pass'>();
  private readonly tasks = new Map<string, Task>();
  private readonly stopping = new AbortController();

  constructor(private readonly parts: ReconcilerParts) {}

  start(): void {
    void this.followEngine();
    const sweep = setInterval(() => this.request(), SWEEP_MS);
    this.stopping.signal.addEventListener('abort', () => clearInterval(sweep));
  }

  /** Containers are left running. */
  stop(): void {
    this.stopping.abort();
    for (const task of this.tasks.values()) task.abort.abort();
  }

  /** Leaves the containers of these rollouts or dyno keys alone while `work` runs, and then looks at them again. */
  async sparing<T>(app: AppName, keys: readonly string[], work: () => Promise<T>): Promise<T> {
    const added = keys.filter((key) => !this.spared.has(key));
    for (const key of added) this.spared.add(key);
    try {
      return await work();
    } finally {
      for (const key of added) this.spared.delete(key);
      this.request(app);
    }
  }

  /** For dynos that a rollout has started, whose first end is then judged by the restart policy. */
  adopt(app: AppName, dynos: readonly Dyno[]): void {
    this.parts.reviver.noteRunning(app, dynos);
  }

  /** These dynos retire with the settings of the app that now has this name. */
  bequeath(dynos: readonly Dyno[], app: AppName): void {
    for (const dyno of dynos) this.heirs.set(dynoKey(dyno), app);
  }

  /** Returns once nothing of these types runs in the app. `dynos` are spared, and nothing new is routed to them. */
  async halt(app: AppName, types: readonly string[], dynos: readonly Dyno[]): Promise<void> {
    const { runtime, routes, reviver } = this.parts;
    const keys = dynos.map(dynoKey);
    for (const task of keys.flatMap((key) => this.tasks.get(key) ?? [])) {
      task.abort.abort();
      await task.done;
    }
    // Also those of an earlier release that are still draining, and those from before a rename.
    const isInTheWay = (found: Container): boolean =>
      keys.includes(dynoKey(found)) ||
      (this.ownerOf(found) === app && !this.isSpared(found) && types.includes(found.type));
    const limits = { drainRequestsMs: LIMITS.deploy.stopFirstDrainMs, drainStreamsMs: 0 };
    const stop = async (container: Container): Promise<void> => {
      await this.parts.proxy.drained(container, this.stopping.signal, limits);
      await runtime.stop(container.id, this.parts.containers.stopMs(app));
    };
    await Promise.all((await runtime.list()).filter((found) => found.running && isInTheWay(found)).map(stop));
    routes.set(app, ...dynos.map((dyno): [Dyno, { state: 'starting' }] => [dyno, { state: 'starting' }]));
    reviver.excuse(dynos);
  }

  /** Gives up on an app that is gone, without waiting for its visitors. */
  abandon(app: AppName): void {
    for (const task of this.tasks.values()) if (task.step.app === app) task.abort.abort();
  }

  /** Returns once an app that was stopped or destroyed has nothing running. */
  async settle(app: AppName): Promise<void> {
    const tasks = (): Promise<void>[] =>
      [...this.tasks.values()].filter((task) => task.step.app === app).map((task) => task.done);
    // An interrupted revival may leave a container, which only a second pass finds.
    for (let round = 0; round < 2; round++) {
      await this.pass(app);
      await Promise.all(tasks());
    }
  }

  private async followEngine(): Promise<void> {
    const { runtime, routes, reviver, log } = this.parts;
    let complaint: string | undefined;
    while (!this.stopping.signal.aborted) {
      try {
        await scoped([this.stopping.signal], async (scope) => {
          const events = await runtime.events(scope.signal);
          reviver.excuse();
          await this.pass();
          if (complaint) log.info('Docker is back');
          complaint = undefined;
          for await (const event of events) {
            if (event.kind === 'ended' && routes.backendOf(event))
              routes.set(event.app, [event, { state: 'starting' }]);
            if (this.isSpared(event)) continue;
            // Docker announces an end before its list shows it. An inspection waits for that.
            const settled = event.kind === 'ended' ? runtime.state(event.id).catch(() => {}) : undefined;
            void Promise.resolve(settled).then(() => this.request(event.app));
          }
        });
      } catch (error) {
        const advice = error instanceof BerthError ? ` ${error.details.advice ?? ''}` : '';
        const message =
          error instanceof BerthError ? error.message : `Lost Docker's events: ${messageOf(error)}`;
        if (message !== complaint && !this.stopping.signal.aborted) log.error(message + advice);
        complaint = message;
      }
      await sleep(RETRY_MS, this.stopping.signal).catch(() => {});
    }
  }

  private isSpared(dyno: Dyno): boolean {
    return this.spared.has(dyno.rollout) || this.spared.has(dynoKey(dyno));
  }

  private ownerOf(container: Container): AppName {
    return this.heirs.get(dynoKey(container)) ?? container.app;
  }

  /** Looks at one app now, or at all. */
  request(app?: AppName): void {
    this.pass(app).catch((error) => this.report(app, error));
  }

  /** One look at one app, or at all. It starts tasks and does not wait for them. */
  private pass(only?: AppName): Promise<void> {
    const { store, runtime, routes, reviver } = this.parts;
    const readApps = (): App[] => (only ? [store.apps.find(only) ?? []].flat() : store.apps.all());
    return this.passes.take('pass', async () => {
      if (this.stopping.signal.aborted) return;
      const keysOf = (apps: readonly App[]): Set<string> =>
        new Set(apps.flatMap(({ dynos }) => dynos.map(dynoKey)));
      const [before, sparedBefore] = [keysOf(readApps()), new Set(this.spared)];
      // One that is being put to sleep may be listed as running, and its end is no crash.
      const stopping = new Set(
        [...this.tasks].flatMap(([key, { step }]) => (step.action === 'stop' ? key : [])),
      );
      const containers = await runtime.list(only);
      if (this.stopping.signal.aborted) return;
      this.parts.proxy.forgetOldAddresses();
      const apps = readApps();
      const wanted = keysOf(apps);
      // The listing may be older than what a rollout has done since. Its own pass comes next.
      const isSpared = (dyno: Dyno): boolean =>
        this.isSpared(dyno) ||
        sparedBefore.has(dynoKey(dyno)) ||
        (wanted.has(dynoKey(dyno)) && !before.has(dynoKey(dyno)));
      reviver.observe(
        only,
        containers.filter((each) => each.running && !isSpared(each) && !stopping.has(dynoKey(each))),
        wanted,
      );
      const steps = planReconciliation({
        apps,
        containers,
        isSpared,
        isGivenUp: (dyno) => reviver.isGivenUp(dyno),
        mayOverlap: (app, type) => !listsType(store.properties.list(app, 'checks:disabled'), type),
        routedAddress: (dyno) => routes.backendOf(dyno)?.address,
      });
      this.abandonOutdatedTasks();
      for (const step of steps) this.begin(step);
      if (only) return;
      const inUse = new Set(containers.map(({ app }) => app));
      for (const app of await runtime.appsWithNetworks()) {
        if (!inUse.has(app) && !store.apps.find(app))
          await runtime.removeNetwork(app).catch((error) => this.report(app, error));
      }
    });
  }

  private abandonOutdatedTasks(): void {
    for (const [key, { step, abort }] of this.tasks) {
      if (step.action !== 'revive') continue;
      const app = this.parts.store.apps.find(step.app);
      if (
        !app ||
        app.stopped ||
        (app.asleep && step.dyno.type === 'web') ||
        !app.dynos.some((dyno) => dynoKey(dyno) === key)
      )
        abort.abort();
    }
  }

  /** A dyno has one task at a time. Each task ends with another look. */
  private begin(step: Step): void {
    const key = dynoKey(step.dyno);
    if (this.tasks.has(key)) return;
    const abort = new AbortController();
    const done = this.perform(step, abort.signal)
      .catch(async (error) => {
        if (abort.signal.aborted) return;
        this.report(step.app, error);
        await sleep(RETRY_MS * 4, abort.signal).catch(() => {});
      })
      .finally(() => {
        this.tasks.delete(key);
        this.request(step.app);
      });
    this.tasks.set(key, { step, abort, done });
  }

  private async perform(step: Step, signal: AbortSignal): Promise<void> {
    const { store, runtime, containers, proxy, reviver, logs } = this.parts;
    if (step.action === 'revive') {
      const release = store.releases.current(step.app);
      if (release) await reviver.revive(release, step.dyno, step.container, signal);
      return;
    }
    const { id, running } = step.container;
    const app = this.ownerOf(step.container);
    if (running) {
      const lingers =
        step.action === 'retire' && step.dyno.type === 'web' && store.apps.find(app)?.stopped === false;
      if (lingers)
        await sleep(Number(store.properties.computed(app, 'checks:wait-to-retire')) * 1000, signal);
      if (step.dyno.type === 'web') await proxy.drained(step.container, signal);
      await runtime.stop(id, containers.stopMs(app));
    }
    if (step.action !== 'retire') return reviver.excuse([step.dyno]);
    await logs.keep({ ...step.container, app }, 'ended').catch(() => {});
    await runtime.remove(id);
    this.heirs.delete(dynoKey(step.dyno));
    await containers.afterRetirement(app);
  }

  private report(app: AppName | undefined, error: unknown): void {
    if (error instanceof BerthError) this.parts.log.warn({ app }, error.message);
    else this.parts.log.error({ app, err: error }, 'internal error while reconciling');
  }
}
