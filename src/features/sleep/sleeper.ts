import type { Uses } from '../../commands/command.ts';
import { PS } from '../../containers/settings.ts';
import { forEachInSpiteOfFailures } from '../../host/background.ts';
import { millisecondsIn } from '../../lib/amounts.ts';
import type { AppName } from '../../model/names.ts';
import type { App } from '../../model/release.ts';
import { logNameOf } from '../../model/release.ts';

type Needs = Uses<'background' | 'locks' | 'log' | 'proxy' | 'supervisor' | 'watchdog'>;

/** Stops the web dynos of an app that has had no request for a while, and starts them for the next. */
export class Sleeper {
  /** The latest moment at which each app is known to have been in use, or not yet serving. */
  private activeAt = new Map<AppName, number>();
  /** Those that could not be woken, as on a full disk. */
  private readonly unwoken = new Set<AppName>();

  constructor(private readonly parts: Needs) {}

  async putIdleToSleep(): Promise<void> {
    const { store } = this.parts;
    for (const name of this.unwoken) this.wake(name);
    const names = store.settings.isSetAnywhere(PS.sleepAfter) ? store.apps.names() : [];
    this.activeAt = new Map(names.map((name) => [name, this.activeAt.get(name) ?? Date.now()]));
    await forEachInSpiteOfFailures(names, (name) => this.consider(name));
  }

  wake(name: AppName): void {
    const { store, supervisor, background, log } = this.parts;
    this.unwoken.add(name);
    void background.attempt(`Waking ${name}`, () => {
      if (store.apps.find(name)?.asleep) {
        store.apps.setAsleep(name, false);
        this.activeAt.set(name, Date.now());
        supervisor.reconcile(name);
        log.info({ app: name }, 'waking');
      }
      this.unwoken.delete(name);
    });
  }

  private async consider(name: AppName): Promise<void> {
    const { store, apps, locks, proxy, supervisor, watchdog, log } = this.parts;
    const idleMs = millisecondsIn(store.settings.computed(name, PS.sleepAfter));
    const isIdle = (): boolean => !!idleMs && Date.now() - Number(this.activeAt.get(name)) >= idleMs;
    const serving = (): App | undefined => {
      const app = store.apps.find(name);
      return app && apps.routeOf(app).state === 'serving' && !locks.isBusy(name) ? app : undefined;
    };
    const before = idleMs ? serving() : undefined;
    const route = before && apps.routeOf(before);
    if (!before || route?.state !== 'serving') return void this.activeAt.set(name, Date.now());
    if (!isIdle() || watchdog.isProbing(name)) return;
    const usedAt = await proxy.lastUsed(logNameOf(before), route.backends);
    // A probe's connection may have been taken for a visitor's.
    if (watchdog.isProbing(name)) return;
    this.activeAt.set(name, Math.max(Number(this.activeAt.get(name)), usedAt));
    if (!isIdle() || !serving()) return;
    store.apps.setAsleep(name, true);
    supervisor.reconcile(name);
    log.info({ app: name }, 'going to sleep');
  }
}
