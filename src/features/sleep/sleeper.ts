import type { AppQueue } from '../../deploy/app-locks.ts';
import { type Background, forEachInSpiteOfFailures } from '../../host/background.ts';
import type { Log } from '../../host/log.ts';
import { millisecondsIn } from '../../lib/amounts.ts';
import type { AppName } from '../../model/names.ts';
import type { App } from '../../model/release.ts';
import type { AppProxy } from '../../proxy/routes.ts';
import type { Store } from '../../store/store.ts';
import type { DynoState, LiveRoutes } from '../../supervisor/live-routes.ts';
import { logNameOf } from '../../supervisor/site-rules.ts';
import type { Reconciler } from '../../supervisor/supervisor.ts';

const LOOK_EVERY_MS = 1000;

export interface SleeperParts {
  store: Pick<Store, 'apps' | 'properties'>;
  queue: AppQueue;
  routes: LiveRoutes;
  proxy: AppProxy;
  reconciler: Reconciler;
  log: Log;
  background: Background;
}

/** Stops the web dynos of an app that has had no request for a while, and starts them for the next. */
export class Sleeper {
  /** The latest moment at which each app is known to have been in use, or not yet serving. */
  private activeAt = new Map<AppName, number>();
  /** Those that could not be woken, as on a full disk. */
  private readonly unwoken = new Set<AppName>();

  constructor(private readonly parts: SleeperParts) {}

  start(): void {
    const { store, background } = this.parts;
    background.repeat(
      'Putting apps to sleep',
      { afterMs: LOOK_EVERY_MS, everyMs: LOOK_EVERY_MS },
      async () => {
        for (const name of this.unwoken) this.wake(name);
        const names = store.properties.isSetAnywhere('ps:sleep-after') ? store.apps.names() : [];
        this.activeAt = new Map(names.map((name) => [name, this.activeAt.get(name) ?? Date.now()]));
        await forEachInSpiteOfFailures(names, (name) => this.consider(name));
      },
    );
  }

  wake(name: AppName): void {
    const { store, routes, reconciler, background, log } = this.parts;
    this.unwoken.add(name);
    void background.attempt(`Waking ${name}`, () => {
      if (store.apps.find(name)?.asleep) {
        store.apps.setAsleep(name, false);
        this.activeAt.set(name, Date.now());
        routes.publish(name);
        reconciler.request(name);
        log.info({ app: name }, 'waking');
      }
      this.unwoken.delete(name);
    });
  }

  private async consider(name: AppName): Promise<void> {
    const { store, queue, routes, proxy, reconciler, log } = this.parts;
    const idleMs = millisecondsIn(store.properties.computed(name, 'ps:sleep-after') ?? '');
    const isIdle = (): boolean => !!idleMs && Date.now() - Number(this.activeAt.get(name)) >= idleMs;
    const serving = (): App | undefined => {
      const app = store.apps.find(name);
      return app && routes.routeOf(app).state === 'serving' && !queue.isBusy(name) ? app : undefined;
    };
    const before = idleMs ? serving() : undefined;
    const route = before && routes.routeOf(before);
    if (!before || route?.state !== 'serving') return void this.activeAt.set(name, Date.now());
    if (!isIdle()) return;
    this.activeAt.set(
      name,
      Math.max(Number(this.activeAt.get(name)), await proxy.lastUsed(logNameOf(before), route.backends)),
    );
    const app = isIdle() ? serving() : undefined;
    if (!app) return;
    store.apps.setAsleep(name, true);
    const starting: DynoState = { state: 'starting' };
    routes.set(
      name,
      ...app.dynos
        .filter(({ type }) => type === 'web')
        .map((dyno) => [dyno, starting] as [typeof dyno, DynoState]),
    );
    reconciler.request(name);
    log.info({ app: name }, 'going to sleep');
  }
}
