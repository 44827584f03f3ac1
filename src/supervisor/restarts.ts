import type { Log } from '../host/log.ts';
import { sleep } from '../lib/cancellation.ts';
import { messageOf } from '../lib/errors.ts';
import { Locks } from '../lib/locks.ts';
import { type Dyno, dynoKey, dynoName } from '../model/dynos.ts';
import { LIMITS } from '../model/limits.ts';
import type { AppName } from '../model/names.ts';
import { unattended } from '../model/output.ts';
import { mayRestart } from '../model/properties.ts';
import type { Release } from '../model/release.ts';
import type { Container, Runtime } from '../runtime/runtime.ts';
import type { Store } from '../store/store.ts';
import type { AppLogs } from './app-logs.ts';
import type { Containers, Launch } from './containers.ts';
import type { DynoState, LiveRoutes } from './live-routes.ts';
import type { Networks } from './networks.ts';
import { acceptsConnections } from './probes.ts';
import type { Scheduling } from './scheduling.ts';

const STARTS_AT_ONCE = 4;
const BACKOFF = { firstMs: 250, longestMs: 30_000, forgiveAfterMs: 10_000, holdRequestsUpToMs: 2000 };
const POLL_MS = { first: 10, longest: 500 };

export interface ReviverParts {
  store: Pick<Store, 'events' | 'properties'>;
  runtime: Runtime;
  containers: Containers;
  logs: AppLogs;
  networks: Networks;
  scheduling: Scheduling;
  routes: LiveRoutes;
  log: Log;
}

/** Of a dyno that has run since Berth and Docker last started. */
interface History {
  app: AppName;
  startedAt: number;
  /** In a row, each soon after a start. */
  crashes: number;
  isGivenUp?: boolean;
  /** Of its last end. */
  exitCode?: number;
}

/** Brings a dyno back into service after a crash, a reboot or a daemon restart. */
export class Reviver {
  private readonly starts = new Locks<number>();
  private started = 0;
  /** Called for each end that was not asked for, and is not a worker's finishing its work. */
  onCrash = (_release: Release, _dyno: Dyno): void => {};
  private readonly history = new Map<string, History>();

  constructor(private readonly parts: ReviverParts) {}

  isGivenUp(dyno: Dyno): boolean {
    return this.history.get(dynoKey(dyno))?.isGivenUp ?? false;
  }

  /** Undefined unless it is in a crash loop, or has failed and is not started again. */
  troubleOf(dyno: Dyno): string | undefined {
    const past = this.history.get(dynoKey(dyno));
    if (past?.isGivenUp)
      return past.exitCode === 0 && dyno.type !== 'web'
        ? undefined
        : `exited with code ${past.exitCode}, and its restart-policy keeps it down`;
    const isRecent = past && performance.now() - past.startedAt < BACKOFF.forgiveAfterMs + BACKOFF.longestMs;
    return isRecent && past.crashes >= 2 && past.exitCode !== 0 ? 'keeps crashing' : undefined;
  }

  /** `running` are the dynos of these apps that run now, and `wanted` the keys of all that should. */
  observe(app: AppName | undefined, running: readonly Container[], wanted: ReadonlySet<string>): void {
    for (const [key, past] of this.history)
      if ((app ?? past.app) === past.app && !wanted.has(key)) this.history.delete(key);
    for (const container of running)
      if (wanted.has(dynoKey(container))) this.noteRunning(container.app, [container]);
  }

  noteRunning(app: AppName, dynos: readonly Dyno[]): void {
    for (const key of dynos.map(dynoKey))
      if (!this.history.has(key))
        this.history.set(key, { app, startedAt: Number.NEGATIVE_INFINITY, crashes: 0 });
  }

  /** For ends that were not the dynos' doing: of these, or with none of all. */
  excuse(dynos?: readonly Dyno[]): void {
    if (!dynos) this.history.clear();
    for (const dyno of dynos ?? []) this.history.delete(dynoKey(dyno));
  }

  /** Returns when it serves, or when its container has ended again. */
  async revive(
    release: Release,
    dyno: Dyno,
    found: Container | undefined,
    signal: AbortSignal,
  ): Promise<void> {
    const { runtime, routes } = this.parts;
    const report = (state: DynoState): void => routes.set(release.app, [dyno, state]);
    try {
      const containerId =
        found?.running && found.address ? found.id : await this.restart(release, dyno, found, signal);
      if (containerId === undefined) return report({ state: 'down' });
      const began = performance.now();
      while (dyno.type === 'web') {
        const { address, running } = (await runtime.state(containerId)) ?? {};
        if (!running || !address) return;
        if (await acceptsConnections(address, release.port))
          return report({ state: 'serving', backend: { containerId, address, port: release.port } });
        report({ state: performance.now() - began < LIMITS.deploy.startMs ? 'starting' : 'down' });
        await sleep(Math.min(POLL_MS.first + (performance.now() - began) / 20, POLL_MS.longest), signal);
      }
    } catch (error) {
      if (!signal.aborted) report({ state: 'down' });
      throw error;
    }
  }

  /** Undefined if its restart policy says no. */
  private async restart(
    release: Release,
    dyno: Dyno,
    found: Container | undefined,
    signal: AbortSignal,
  ): Promise<string | undefined> {
    const { routes, log } = this.parts;
    const { app } = release;
    const past = this.history.get(dynoKey(dyno));
    const isSoon = past && performance.now() - past.startedAt <= BACKOFF.forgiveAfterMs;
    const crashes = isSoon ? past.crashes + 1 : 0;
    if (past && found && !(await this.policyAllows(release, found, crashes))) {
      past.isGivenUp = true;
      return undefined;
    }
    const delayMs = crashes && Math.min(BACKOFF.firstMs * 2 ** (crashes - 1), BACKOFF.longestMs);
    routes.set(app, [dyno, { state: delayMs <= BACKOFF.holdRequestsUpToMs ? 'starting' : 'down' }]);
    log[past ? 'warn' : 'info'](
      { app, release: release.number, delayMs },
      `${dynoName(dyno)} is not running; starting it`,
    );
    await sleep(delayMs, signal);
    const start = (): Promise<string> => {
      this.history.set(dynoKey(dyno), { ...past, app, crashes, startedAt: performance.now() });
      return this.start(release, dyno, found, signal);
    };
    // After a reboot every app is due at once, which would swamp a small server.
    const lane = this.started++ % STARTS_AT_ONCE;
    // One that waits for a registry must not hold up the apps that need none.
    return this.starts.take(
      this.parts.scheduling.isSelected(app) ? STARTS_AT_ONCE + lane : lane,
      start,
      signal,
    );
  }

  private async policyAllows(release: Release, ended: Container, crashes: number): Promise<boolean> {
    const { store, runtime } = this.parts;
    const { exitCode = 1, outOfMemory, isLost } = (await runtime.state(ended.id)) ?? {};
    Object.assign(this.history.get(dynoKey(ended)) ?? {}, { exitCode });
    const record = (detail: string): void =>
      store.events.add({ author: 'berth', action: 'crash', app: ended.app, detail, exitCode });
    if (isLost) {
      record(`${dynoName(ended)} was lost with its node; starting it again`);
      return true;
    }
    const policy = store.properties.computed(ended.app, 'ps:restart-policy') ?? '';
    const isAllowed = mayRestart(policy, exitCode, crashes);
    if (exitCode !== 0 || ended.type === 'web') this.onCrash(release, ended);
    // A crash loop would push every other event out.
    if (crashes === 0 || !isAllowed) {
      const how = outOfMemory ? 'ran out of memory' : `exited with code ${exitCode}`;
      record(
        `${dynoName(ended)} ${how}; ${isAllowed ? 'starting it again' : `restart-policy is ${policy}, so it stays down`}`,
      );
    }
    return isAllowed;
  }

  private async start(
    release: Release,
    dyno: Dyno,
    found: Container | undefined,
    signal: AbortSignal,
  ): Promise<string> {
    const { store, runtime, containers, logs, scheduling } = this.parts;
    if (found) {
      // The same container keeps the log of its crash. A new one is for when its network is gone, or it was a task.
      if (
        !found.running &&
        (await runtime.start(found.id, signal).then(
          () => true,
          () => false,
        ))
      )
        return found.id;
      signal.throwIfAborted();
      await logs.keep(found, 'ended').catch(() => {});
      await runtime.remove(found.id);
    }
    const launch = await containers.launchOf(release);
    let trouble: string | undefined;
    try {
      const clusterImage = await scheduling.publish(release, unattended(signal));
      if (clusterImage) return await this.startNew({ ...launch, clusterImage }, dyno, signal);
    } catch (error) {
      signal.throwIfAborted();
      scheduling.forget(release.app);
      trouble = messageOf(error);
    }
    // This server has the image, whatever has become of the registry or the nodes.
    const id = await this.startNew(launch, dyno, signal);
    if (trouble !== undefined) {
      const detail = `${dynoName(dyno)} runs on this server until the next ps:restart. ${trouble}`;
      store.events.add({ author: 'berth', action: 'scheduler', app: release.app, detail, exitCode: 1 });
    }
    return id;
  }

  private async startNew(launch: Launch, dyno: Dyno, signal: AbortSignal): Promise<string> {
    const { runtime, containers, networks } = this.parts;
    const id = await containers.create(launch, dyno);
    try {
      await networks.attach(launch.release.app, id, dyno, 'checked');
      await runtime.start(id, signal);
      return id;
    } catch (error) {
      if (launch.clusterImage) await containers.discard(id);
      throw error;
    }
  }
}
