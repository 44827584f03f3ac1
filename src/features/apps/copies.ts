import type { Uses } from '../../commands/command.ts';
import type { AppLock } from '../../deploy/app-locks.ts';
import { BerthError } from '../../lib/errors.ts';
import { withTodaysLinks } from '../../model/databases.ts';
import { dynoKey } from '../../model/dynos.ts';
import type { AppName } from '../../model/names.ts';
import type { Job } from '../../model/output.ts';
import type { Release } from '../../model/release.ts';
import { DatabaseTable } from '../databases/index.ts';
import type { Domains } from '../domains/index.ts';
import { APPS } from './settings.ts';

type Needs = Uses<'locks' | 'operations' | 'releases' | 'runtime' | 'shutdown' | 'supervisor'> & {
  domains: Domains;
};

const RENAME = 'rename';

interface Rename {
  from: AppName;
  to: AppName;
  /** With the name, this tells the app from a later one. */
  createdAt: number;
  deploy: boolean;
}

/** An app under a second name, in place of the first or beside it. */
export class AppCopies {
  constructor(private readonly parts: Needs) {
    parts.operations.define<Rename>(RENAME, (rename, job) => this.finishRename(rename, job));
  }

  /** The old containers serve until new ones answer under the new name. If those fail, the name goes back. */
  rename(from: AppName, to: AppName, { deploy }: { deploy: boolean }, job: Job): Promise<void> {
    const { store, apps, operations, shutdown, supervisor } = this.parts;
    return this.withBothLocks(from, to, job, async (lock) => {
      if (store.apps.childrenOf(from).length > 0)
        throw new BerthError(`${from} has previews, which are named after it.`, {
          advice: 'First run',
          command: `previews:destroy ${from} --all`,
        });
      const { dynos, createdAt } = apps.require(from);
      const record = { from, to, createdAt, deploy };
      const operation = operations.begin(
        {
          kind: RENAME,
          title: `The rename of ${from}`,
          apps: [from, to],
          record,
        },
        job,
      );
      try {
        await supervisor.whileReserved({ app: from, dynos }, async () => {
          await this.move(from, to, from);
          await this.replaceContainers(lock, record, job);
        });
      } finally {
        if (shutdown.aborted) operation.leave();
        else operation.end();
      }
    });
  }

  /** It runs the original's image, so nothing is built. If that fails, the clone stays, undeployed. */
  clone(from: AppName, to: AppName, { deploy }: { deploy: boolean }, job: Job): Promise<Release | undefined> {
    const { store, apps, releases } = this.parts;
    return this.withBothLocks(from, to, job, async (lock) => {
      await apps.repository(from).copyTo(apps.repository(to));
      store.atomically(() => {
        apps.create(to);
        store.lifecycles.clone(from, to);
        store.config.replace(to, withTodaysLinks(store.config.of(to), new Map()));
      });
      for (const { kind, name } of store.table(DatabaseTable).reachedBy(from))
        job.out.warn(
          `${to} is not linked to ${name}. To share it: ${job.out.program} ${kind}:link ${name} ${to}`,
        );
      const original = store.releases.current(from);
      return original && deploy ? releases.copy(lock, original, job) : undefined;
    });
  }

  /** For a rename that a crash has cut off. If the name has changed, the containers still have to follow. */
  private finishRename(rename: Rename, job: Job): Promise<void> {
    const { store, locks, runtime, supervisor } = this.parts;
    const { from, to, createdAt } = rename;
    return locks.holdAll([from, to], job, async (held) => {
      const app = store.apps.find(to);
      if (app?.createdAt !== createdAt) return;
      const isNeeded = (await runtime.list(from)).some((each) =>
        app.dynos.some((dyno) => dynoKey(dyno) === dynoKey(each)),
      );
      if (!isNeeded) return store.settings.set(to, APPS.formerName, from);
      await supervisor.whileReserved({ app: from, dynos: app.dynos }, () =>
        this.replaceContainers(held.get(to) as AppLock, rename, job),
      );
    });
  }

  /** The app has its new name, and its containers carry the old one. If new ones fail, the name goes back. */
  private async replaceContainers(lock: AppLock, { from, to, deploy }: Rename, job: Job): Promise<void> {
    const { store, apps, releases } = this.parts;
    const current = store.releases.current(to);
    if (current && deploy && !apps.require(to).stopped) {
      await releases.relaunch(lock, current, {}, job).catch(async (error) => {
        apps.requireFree(from, to);
        await this.move(to, from, from);
        throw error instanceof BerthError
          ? error.withNote(`Nothing changed: the app is still called ${from}.`)
          : error;
      });
    } else if (current) {
      // The old containers go, and ps:start makes new ones.
      store.atomically(() => {
        store.apps.setStopped(to);
        store.dynos.replace(to, []);
      });
    }
    store.settings.set(to, APPS.formerName, from);
  }

  /** `labelled` is the name that its containers carry. */
  private async move(old: AppName, name: AppName, labelled: AppName): Promise<void> {
    const { store, apps, domains, supervisor } = this.parts;
    const source = apps.repository(old);
    const target = apps.repository(name);
    await target.destroy();
    const rename = (): void => {
      store.events.followRename(old, name);
      store.apps.rename(old, name);
      domains.followRename(old, name);
    };
    store.moves.commit([
      { moves: source.exists() ? [{ from: source.path, to: target.path }] : [], store: rename },
    ]);
    supervisor.followRename(labelled, name, apps.require(name).dynos);
    await source.removeCheckout();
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
