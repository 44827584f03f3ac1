import type { Uses } from '../../commands/command.ts';
import { forEachInSpiteOfFailures } from '../../host/background.ts';
import { MINUTE } from '../../lib/amounts.ts';
import { BerthError, messageOf } from '../../lib/errors.ts';
import { Locks } from '../../lib/locks.ts';
import { type Dyno, dynoKey, dynoName } from '../../model/dynos.ts';
import type { AppName } from '../../model/names.ts';
import { DAEMON, type Job, unattended } from '../../model/output.ts';
import type { Scheduling } from './scheduling.ts';
import { SCHEDULER } from './settings.ts';
import type { SwarmRuntime } from './swarm/swarm-runtime.ts';
import { takesWork } from './swarm/types.ts';

// After a replacement that failed, since each try holds the app's lock.
const RETRY_MS = 2 * MINUTE;

type Needs = Uses<'log' | 'releases' | 'shutdown'> & { swarm: SwarmRuntime; scheduling: Scheduling };

/** What Swarm does not do by itself. */
export class ClusterRepairs {
  /** By app and type. */
  private readonly replacements = new Map<string, Promise<unknown>>();
  private readonly prunings = new Locks<'all'>();

  constructor(private readonly parts: Needs) {}

  /** Swarm cannot be told to replace one replica, so a rollout replaces all of its type. */
  replace(app: AppName, dyno: Dyno): Promise<unknown> {
    const key = `${app} ${dyno.type}`;
    const { store, log, shutdown } = this.parts;
    const forget = (): unknown => this.replacements.delete(key);
    const noteFailure = (error: unknown): void => {
      setTimeout(forget, RETRY_MS).unref();
      const detail = `${dynoName(dyno)} could not be replaced. ${messageOf(error)}`;
      if (!shutdown.aborted)
        store.events.add({ author: DAEMON, action: 'scheduler', app, detail, exitCode: 1 });
    };
    const replacing =
      this.replacements.get(key) ??
      this.relaunch(app, [dyno])
        .then(forget, noteFailure)
        .catch((error) => log.warn({ app }, messageOf(error)));
    this.replacements.set(key, replacing);
    return replacing;
  }

  /** Moves replicas that still have a relay to the gateway. They serve until that has worked. */
  async takeOver(): Promise<void> {
    const { store, swarm, scheduling } = this.parts;
    if (!store.settings.isSetAnywhere(SCHEDULER.selected)) return;
    const old = (await swarm.list()).filter(({ hasRelay, running }) => hasRelay && running);
    await forEachInSpiteOfFailures(new Set(old.map(({ app }) => app)), async (app) => {
      const reason = await scheduling.whyLocal(app, store.releases.current(app));
      if (reason) throw new BerthError(`${app} would move to this server, since ${reason}.`);
      await this.relaunch(app, old);
    });
  }

  /** Removes old images from the other nodes that take work. Resolves to their names, with what went wrong on each. */
  prune(job: Job): Promise<[node: string, problem: string | undefined][]> {
    const { store, swarm, scheduling } = this.parts;
    return this.prunings.take('all', async () => {
      const apps = store.apps.names().filter((app) => scheduling.lastPushed(app));
      const nodes = (await swarm.cluster.nodes()).filter((each) => !each.isOwn && takesWork(each));
      if (!apps[0] || nodes.length === 0) return [];
      const empty = await swarm.images.find(await swarm.tools.emptyImage());
      const carrier = await scheduling.push(apps[0], String(empty?.id), unattended(job.signal, job.purpose));
      const kept = apps.flatMap((app) => scheduling.lastPushed(app) ?? []);
      const problems = await swarm.cluster.prune({ carrier, kept }, job.signal);
      return nodes.flatMap(({ id, name }) => (problems.has(id) ? [[name, problems.get(id)]] : []));
    });
  }

  /** Does nothing if those dynos have been replaced by the time that the app's lock is free. */
  private async relaunch(app: AppName, outdated: readonly Dyno[]): Promise<void> {
    const { store, apps, releases, shutdown } = this.parts;
    const job = unattended(shutdown, 'the replacement of its replicas');
    if (!apps.exists(app)) return;
    await apps.withLock(app, job, async (lock, { dynos, stopped }) => {
      const keeps = (dyno: Dyno): boolean => !outdated.some((each) => dynoKey(each) === dynoKey(dyno));
      const current = store.releases.current(app);
      if (current && !stopped && !dynos.every(keeps)) await releases.relaunch(lock, current, { keeps }, job);
    });
  }
}
