import type { AppQueue } from '../../deploy/app-locks.ts';
import type { Apps } from '../../deploy/apps.ts';
import type { Deployer } from '../../deploy/deploy.ts';
import { BerthError } from '../../lib/errors.ts';
import { withTodaysLinks } from '../../model/databases.ts';
import { dynoKey } from '../../model/dynos.ts';
import type { AppName } from '../../model/names.ts';
import type { Job } from '../../model/output.ts';
import type { Release } from '../../model/release.ts';
import type { Store } from '../../store/store.ts';
import type { Domains } from '../../supervisor/domains.ts';
import type { LiveRoutes } from '../../supervisor/live-routes.ts';
import type { Reconciler } from '../../supervisor/supervisor.ts';

export interface AppCopiesParts {
  store: Store;
  queue: AppQueue;
  apps: Apps;
  domains: Domains;
  deployer: Deployer;
  routes: LiveRoutes;
  reconciler: Reconciler;
}

/** An app under a second name, in place of the first or beside it. */
export class AppCopies {
  constructor(private readonly parts: AppCopiesParts) {}

  /** The old containers serve until new ones answer under the new name. If those fail, the name goes back. */
  rename(from: AppName, to: AppName, { deploy }: { deploy: boolean }, job: Job): Promise<void> {
    const { store, apps, deployer, reconciler } = this.parts;
    return this.inBothTurns(from, to, job, async () => {
      if (store.previews.of(from).length > 0)
        throw new BerthError(`${from} has previews, which are named after it.`, {
          advice: 'First run',
          command: `previews:destroy ${from} --all`,
        });
      const { dynos, stopped } = apps.require(from);
      await reconciler.sparing(from, dynos.map(dynoKey), async () => {
        const undo = await this.move(from, to);
        const current = store.releases.current(to);
        if (current && deploy && !stopped) {
          await deployer.relaunch(current, {}, job).catch(async (error) => {
            await undo();
            throw error instanceof BerthError
              ? error.withNote(`Nothing changed: the app is still called ${from}.`)
              : error;
          });
        } else if (current) {
          // Its containers carry the old name, so they go, and ps:start makes new ones.
          store.atomically(() => {
            store.apps.setStopped(to);
            store.dynos.replace(to, []);
          });
          this.parts.routes.publish(to);
        }
        store.properties.set(to, 'apps:former-name', from);
      });
    });
  }

  /** It runs the original's image, so nothing is built. If that fails, the clone stays, undeployed. */
  clone(from: AppName, to: AppName, { deploy }: { deploy: boolean }, job: Job): Promise<Release | undefined> {
    const { store, apps, deployer } = this.parts;
    return this.inBothTurns(from, to, job, async () => {
      await apps.repository(from).copyTo(apps.repository(to));
      store.atomically(() => {
        apps.create(to);
        store.apps.copySettings(from, to);
        store.config.replace(to, withTodaysLinks(store.config.of(to), new Map()));
      });
      for (const { kind, name } of store.databases.reachedBy(from))
        job.out.warn(
          `${to} is not linked to ${name}. To share it: ${job.out.program} ${kind}:link ${name} ${to}`,
        );
      const original = store.releases.current(from);
      return original && deploy ? deployer.copy(original, to, job) : undefined;
    });
  }

  /** Returns the way back. */
  private async move(from: AppName, to: AppName): Promise<() => Promise<void>> {
    const { store, apps, domains, routes, reconciler } = this.parts;
    const rename = async (old: AppName, name: AppName): Promise<void> => {
      await apps.repository(old).copyTo(apps.repository(name));
      store.atomically(() => {
        store.events.followRename(old, name);
        store.apps.rename(old, name);
        domains.followRename(old, name);
      });
      reconciler.bequeath(apps.require(name).dynos, name);
      routes.publish(old, name);
      await apps.repository(old).destroy();
    };
    await rename(from, to);
    return () => rename(to, from);
  }

  /** In the order of their names, so that two of these cannot wait for each other. */
  private inBothTurns<T>(from: AppName, to: AppName, job: Job, work: () => Promise<T>): Promise<T> {
    const { queue, apps } = this.parts;
    const check = (): void => {
      apps.require(from);
      apps.requireFree(to, from);
    };
    check();
    const [first, second] = [from, to].sort() as [AppName, AppName];
    return queue.inTurn(first, job, () =>
      queue.inTurn(second, job, () => {
        check();
        return work();
      }),
    );
  }
}
