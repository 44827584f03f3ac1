import type { Uses } from '../../commands/command.ts';
import type { AppLock } from '../../deploy/app-locks.ts';
import { BerthError } from '../../lib/errors.ts';
import { withTodaysLinks } from '../../model/databases.ts';
import type { AppName } from '../../model/names.ts';
import type { Job } from '../../model/output.ts';
import type { Release } from '../../model/release.ts';

type Needs = Uses<'domains' | 'locks' | 'releases' | 'supervisor'>;

/** An app under a second name, in place of the first or beside it. */
export class AppCopies {
  constructor(private readonly parts: Needs) {}

  /** The old containers serve until new ones answer under the new name. If those fail, the name goes back. */
  rename(from: AppName, to: AppName, { deploy }: { deploy: boolean }, job: Job): Promise<void> {
    const { store, apps, releases, supervisor } = this.parts;
    return this.withBothLocks(from, to, job, async (lock) => {
      if (store.previews.of(from).length > 0)
        throw new BerthError(`${from} has previews, which are named after it.`, {
          advice: 'First run',
          command: `previews:destroy ${from} --all`,
        });
      const { dynos, stopped } = apps.require(from);
      await supervisor.reserve({ app: from, dynos }, async () => {
        const undo = await this.move(from, to);
        const current = store.releases.current(to);
        if (current && deploy && !stopped) {
          await releases.relaunch(lock, current, {}, job).catch(async (error) => {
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
        }
        store.properties.set(to, 'apps:former-name', from);
      });
    });
  }

  /** It runs the original's image, so nothing is built. If that fails, the clone stays, undeployed. */
  clone(from: AppName, to: AppName, { deploy }: { deploy: boolean }, job: Job): Promise<Release | undefined> {
    const { store, apps, releases } = this.parts;
    return this.withBothLocks(from, to, job, async (lock) => {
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
      return original && deploy ? releases.copy(lock, original, job) : undefined;
    });
  }

  /** Returns the way back. */
  private async move(from: AppName, to: AppName): Promise<() => Promise<void>> {
    const { store, apps, domains, supervisor } = this.parts;
    const rename = async (old: AppName, name: AppName): Promise<void> => {
      await apps.repository(old).copyTo(apps.repository(name));
      store.atomically(() => {
        store.events.followRename(old, name);
        store.apps.rename(old, name);
        domains.followRename(old, name);
      });
      supervisor.followRename(from, name, apps.require(name).dynos);
      await apps.repository(old).destroy();
    };
    await rename(from, to);
    return () => rename(to, from);
  }

  /** `work` gets the lock of `to`. */
  private withBothLocks<T>(
    from: AppName,
    to: AppName,
    job: Job,
    work: (lock: AppLock) => Promise<T>,
  ): Promise<T> {
    const { locks, apps } = this.parts;
    const check = (): void => {
      apps.require(from);
      apps.requireFree(to, from);
    };
    check();
    return locks.holdAll([from, to], job, (held) => {
      check();
      return work(held.get(to) as AppLock);
    });
  }
}
