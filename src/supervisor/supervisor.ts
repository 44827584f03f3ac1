import type { Background } from '../host/background.ts';
import type { Log } from '../host/log.ts';
import { onAbort, sleep } from '../lib/cancellation.ts';
import { BerthError } from '../lib/errors.ts';
import { Locks } from '../lib/locks.ts';
import { type Dyno, dynoKey, type RolloutId } from '../model/dynos.ts';
import { LIMITS } from '../model/limits.ts';
import type { AppName } from '../model/names.ts';
import type { App } from '../model/release.ts';
import type { Backend } from '../proxy/routes.ts';
import type { Container, ContainerEvent } from '../runtime/runtime.ts';
import { DynoRecord, type DynoState } from './dyno-record.ts';
import { followEngine } from './engine-events.ts';
import type { Kept } from './keeper.ts';
import { Keeper } from './keeper.ts';
import { isActive, planReconciliation, type Step } from './plan.ts';
import { crashTroubleOf, type Restarts } from './restarts.ts';
import { CHECKS, listsType } from './settings.ts';
import { type TakeDownParts, takeDown } from './take-down.ts';

const RETRY_MS = 2000;
// A pass over all apps catches changes for which Docker sent no event.
const SWEEP_MS = 60_000;

export interface SupervisorParts extends TakeDownParts {
  restarts: Restarts;
  log: Log;
  /** When it aborts, the supervisor stops, and leaves the containers running. */
  shutdown: AbortSignal;
}

/** Containers that someone else looks after for now: those that a rollout is starting, or these dynos. */
export interface Reservation {
  app: AppName;
  rollout?: RolloutId;
  dynos?: readonly Dyno[];
  /** Makes the app's new requests wait meanwhile, each for up to this long. */
  holdMs?: number | undefined;
}

/**
 * Makes Docker match the database, and alone holds each dyno's state. It takes no app's lock, so a crash during a long
 * build is still mended.
 */
export class Supervisor {
  /** By dyno key. */
  private readonly records = new Map<string, DynoRecord>();
  private readonly reservations = new Set<Reservation>();
  private readonly passes = new Locks<'pass'>();
  private readonly keepers: Keeper[] = [];
  private hasSeenAll = false;

  constructor(private readonly parts: SupervisorParts) {}

  start(background: Background): void {
    const { runtime, log, shutdown } = this.parts;
    const onConnect = (): Promise<void> => {
      // A container that ended while Docker was away has not crashed.
      for (const record of this.records.values()) record.run = undefined;
      return this.pass();
    };
    void followEngine(runtime, { onConnect, onEvent: (event) => this.noteEvent(event), log }, shutdown);
    for (const keeper of this.keepers) keeper.start(background);
    background.repeat({
      name: 'Supervising apps',
      afterMs: SWEEP_MS,
      everyMs: SWEEP_MS,
      run: () => this.reconcile(),
    });
    onAbort(this.parts.shutdown, () => {
      for (const { task } of this.records.values()) task?.abort.abort();
    });
  }

  /** Has containers that are no app's, such as databases, supervised too. Call it before `start`. */
  keep(kept: Kept): Keeper {
    const keeper = new Keeper(kept, this.parts);
    this.keepers.push(keeper);
    return keeper;
  }

  stateOf(dyno: Dyno): DynoState {
    return this.records.get(dynoKey(dyno))?.state ?? { state: 'starting' };
  }

  backendOf(dyno: Dyno): Backend | undefined {
    const known = this.stateOf(dyno);
    return known.state === 'serving' ? known.backend : undefined;
  }

  find(dyno: Dyno): DynoRecord | undefined {
    return this.records.get(dynoKey(dyno));
  }

  all(): DynoRecord[] {
    return [...this.records.values()];
  }

  /** Whether the dyno runs, has no task, and is not reserved. */
  isSteady(record: DynoRecord): boolean {
    const { run, container, task, dyno } = record;
    return run !== undefined && container !== undefined && !task && !this.isReserved(dyno);
  }

  /** Whether the dyno has been started, and has neither been given up nor keeps crashing. */
  isWorking(dyno: Dyno): boolean {
    const run = this.find(dyno)?.run;
    return run !== undefined && !run.isGivenUp && !crashTroubleOf(dyno, run);
  }

  /** Begins to take a container out of the routes and remove it, and the next pass starts another. Resolves to whether it could. */
  async replace(record: DynoRecord): Promise<boolean> {
    if (record.awaitedSince !== undefined) {
      record.task?.abort.abort();
      await record.task?.done;
    }
    const { owner: app, dyno, container } = record;
    if (!container || record.task || this.isReserved(dyno)) return false;
    const replacing = this.parts.extensions.scheduler.replaceGroup(app, container);
    if (replacing) void this.bypassUntil(record, replacing);
    else this.begin({ action: 'replace', app, dyno, container });
    return true;
  }

  holdMsOf(app: AppName): number | undefined {
    return [...this.reservations].find((each) => each.app === app && each.holdMs !== undefined)?.holdMs;
  }

  /** Leaves those containers alone until the returned function is called, and then reconciles the app. */
  reserve(reservation: Reservation): () => void {
    const { app, holdMs } = reservation;
    const announce = (): unknown => holdMs !== undefined && this.parts.events.emit('trafficChanged', { app });
    this.reservations.add(reservation);
    announce();
    return () => {
      this.reservations.delete(reservation);
      announce();
      this.reconcile(app);
    };
  }

  async whileReserved<T>(reservation: Reservation, work: () => Promise<T>): Promise<T> {
    const end = this.reserve(reservation);
    try {
      return await work();
    } finally {
      end();
    }
  }

  /** Takes over the dynos that a rollout has started and checked. This is the switch: they get traffic from now on. */
  adopt(app: AppName, started: readonly { dyno: Dyno; backend: Backend | undefined }[]): void {
    for (const { dyno, backend } of started) {
      const record = this.recordOf(app, dyno);
      record.noteRunning();
      if (backend && record.endedContainer !== backend.containerId)
        record.setState({ state: 'serving', backend });
    }
  }

  /** From now on these dynos, whose containers carry the former name, follow the settings of `to`. */
  followRename(from: AppName, to: AppName, dynos: readonly Dyno[]): void {
    for (const dyno of dynos) this.recordOf(from, dyno).renamedTo = to;
  }

  /** Returns once nothing of these types runs in the app. `dynos` must be reserved, and the app's requests held. */
  async halt(app: AppName, types: readonly string[], dynos: readonly Dyno[]): Promise<void> {
    const { store, runtime, containers, proxy, shutdown } = this.parts;
    const keys = dynos.map(dynoKey);
    const records = dynos.map((dyno) => this.recordOf(app, dyno));
    for (const record of records) {
      record.task?.abort.abort();
      await record.task?.done;
    }
    // Containers of an earlier release may still be draining, and may carry the name that the app had before a rename.
    const names = [app, ...records.map((each) => each.app).filter((name) => !store.apps.find(name))];
    const isInTheWay = (found: Container): boolean =>
      keys.includes(dynoKey(found)) ||
      (names.includes(this.ownerOf(found)) && !this.isReserved(found) && types.includes(found.type));
    const limits = { drainRequestsMs: LIMITS.deploy.stopFirstDrainMs, drainStreamsMs: 0 };
    const inTheWay = (await runtime.list()).filter((found) => isActive(found) && isInTheWay(found));
    // All are drained first, since the containers of a group stop together.
    await Promise.all(inTheWay.map((container) => proxy.drained(container, shutdown, limits)));
    const stops = inTheWay.map(({ id }) => runtime.stop(id, containers.stopMs(app)));
    // A stop that outlived a failed rollout would end a container that serves again.
    await Promise.allSettled(stops);
    for (const record of records) {
      record.setState({ state: 'starting' });
      record.run = undefined;
    }
    await Promise.all(stops);
  }

  /** Gives up on an app that is gone, without waiting for its visitors. */
  abandon(app: AppName): void {
    for (const task of this.tasksOf(app)) task.abort.abort();
  }

  /** Returns once an app that was stopped or destroyed has nothing running. */
  async settle(app: AppName): Promise<void> {
    // An interrupted restart may leave a container, which only a second pass finds.
    for (let round = 0; round < 2; round++) {
      await this.pass(app);
      await Promise.all(this.tasksOf(app).map((task) => task.done));
    }
  }

  /** Starts a pass over one app, or over all. */
  reconcile(app?: AppName): void {
    this.pass(app).catch((error) => this.report(app, error));
  }

  /** The dyno gets no requests while its group is replaced, unless no other dyno serves. */
  private async bypassUntil(record: DynoRecord, replaced: Promise<unknown>): Promise<void> {
    const { owner: app, dyno } = record;
    record.setBypassed(true);
    await replaced;
    record.setBypassed(false);
    // The new dynos inherit the count. Otherwise a cause outside the app would have them replaced for ever.
    for (const other of this.records.values())
      if (other.owner === app && other.dyno.type === dyno.type) other.replaced = record.replaced;
  }

  private noteEvent(event: ContainerEvent): void {
    const { app, id, kind } = event;
    if (kind !== 'removed') {
      const record = this.recordOf(app, event);
      record.endedContainer = kind === 'ended' ? id : undefined;
      if (kind === 'ended') record.container = undefined;
      if (kind === 'ended' && record.state.state === 'serving') record.setState({ state: 'starting' });
    }
    if (this.isReserved(event)) return;
    // Docker announces an end before its list shows it. An inspection waits for that.
    const settled = kind === 'ended' ? this.parts.runtime.state(id).catch(() => {}) : undefined;
    void Promise.resolve(settled).then(() => this.reconcile(app));
  }

  /** Compares one app, or all, with Docker. It starts tasks and does not wait for them. */
  private pass(asked?: AppName): Promise<void> {
    const { store, runtime, proxy, logs, shutdown } = this.parts;
    const keysOf = (dynos: readonly Dyno[]): Set<string> => new Set(dynos.map(dynoKey));
    return this.passes.take('pass', async () => {
      if (shutdown.aborted) return;
      // Docker lists an app's containers by their labels, which after a rename name another app.
      const trustsLabels = this.hasSeenAll && ![...this.records.values()].some(({ renamedTo }) => renamedTo);
      const only = trustsLabels ? asked : undefined;
      const readApps = (): App[] => (only ? [store.apps.find(only) ?? []].flat() : store.apps.all());
      const wantedBefore = keysOf(readApps().flatMap(({ dynos }) => dynos));
      const reservedBefore = keysOf([...this.reservations].flatMap(({ dynos = [] }) => dynos));
      // A container that is being stopped or replaced may still be listed as running. Its end must not count as a crash.
      const stopping = keysOf(
        this.tasksOf(only).flatMap(({ step }) =>
          ['stop', 'replace'].includes(step.action) ? dynosIn(step) : [],
        ),
      );
      const containers = await runtime.list(only);
      if (shutdown.aborted) return;
      proxy.forgetOldAddresses();
      const apps = readApps();
      const wanted = new Map(apps.flatMap(({ name, dynos }) => dynos.map((dyno) => [dynoKey(dyno), name])));
      // The listing may be older than what a rollout has done since. That rollout's own pass comes next.
      const isReserved = (dyno: Dyno): boolean =>
        this.isReserved(dyno) ||
        reservedBefore.has(dynoKey(dyno)) ||
        (wanted.has(dynoKey(dyno)) && !wantedBefore.has(dynoKey(dyno)));
      for (const each of containers) {
        const owner = wanted.get(dynoKey(each));
        if (!owner) continue;
        const record = this.recordOf(each.app, each);
        // The last daemon may have been killed in the middle of a rename.
        record.renamedTo = owner === record.app ? undefined : owner;
        if (isReserved(each) || stopping.has(dynoKey(each))) continue;
        record.container = each.running ? each : undefined;
        if (each.running) record.noteRunning();
        // A container that has ended has unread lines only after an event, or from while the daemon was away.
        if (each.running || asked || !this.hasSeenAll) logs.copy({ ...each, app: owner });
      }
      if (!only) logs.forgetAllBut(new Set(containers.map(({ id }) => id)));
      this.hasSeenAll = true;
      const steps = planReconciliation({
        apps,
        containers,
        isReserved,
        isGivenUp: (dyno) => this.find(dyno)?.run?.isGivenUp ?? false,
        mayOverlap: (app, type) => !listsType(store.settings.list(app, CHECKS.disabled), type),
        routedAddress: (dyno) => this.backendOf(dyno)?.address,
      });
      this.abandonOutdatedRestarts();
      for (const step of steps) this.begin(step);
      this.forgetAllBut(new Set([...wanted.keys(), ...keysOf(containers)]), only);
      if (!only) await this.removeUnusedNetworks(containers);
    });
  }

  private abandonOutdatedRestarts(): void {
    for (const { step, abort } of this.tasksOf(undefined)) {
      if (step.action !== 'restart') continue;
      const app = this.parts.store.apps.find(step.app);
      const isWanted = app?.dynos.some((dyno) => dynoKey(dyno) === dynoKey(step.dyno));
      if (!isWanted || app?.stopped || (app?.asleep && step.dyno.type === 'web')) abort.abort();
    }
  }

  private forgetAllBut(known: ReadonlySet<string>, only: AppName | undefined): void {
    for (const [key, { app, dyno, task }] of this.records)
      if ((only ?? app) === app && !known.has(key) && !task && !this.isReserved(dyno))
        this.records.delete(key);
  }

  private async removeUnusedNetworks(containers: readonly Container[]): Promise<void> {
    const { store, runtime } = this.parts;
    const inUse = new Set(containers.map(({ app }) => app));
    for (const app of await runtime.appsWithNetworks())
      if (!inUse.has(app) && !store.apps.find(app))
        await runtime.removeNetwork(app).catch((error) => this.report(app, error));
  }

  /** A dyno has one task at a time. Each task ends with another pass. */
  private begin(step: Step): void {
    const records = dynosIn(step).map((dyno) => this.recordOf(step.app, dyno));
    if (records.some(({ task }) => task)) return;
    const abort = new AbortController();
    const done = this.perform(step, records, abort.signal)
      .catch(async (error) => {
        if (abort.signal.aborted) return;
        this.report(step.app, error);
        await sleep(RETRY_MS, abort.signal).catch(() => {});
      })
      .finally(() => {
        for (const record of records) record.task = undefined;
        this.reconcile(step.app);
      });
    for (const record of records) record.task = { step, abort, done };
  }

  private async perform(step: Step, records: readonly DynoRecord[], signal: AbortSignal): Promise<void> {
    if (step.action !== 'restart')
      return takeDown(this.parts, { step, app: this.ownerOf(step.container), records }, signal);
    const { store, restarts } = this.parts;
    const record = this.recordOf(step.app, step.dyno);
    const release = store.releases.find(step.app, step.dyno.release) ?? store.releases.current(step.app);
    if (release) await restarts.bringBack({ release, dyno: step.dyno, record }, step.container, signal);
  }

  private recordOf(app: AppName, dyno: Dyno): DynoRecord {
    const record = this.records.get(dynoKey(dyno)) ?? new DynoRecord(app, dyno, this.parts.events);
    this.records.set(dynoKey(dyno), record);
    return record;
  }

  /** Without an app, it returns the tasks of all apps. */
  private tasksOf(app: AppName | undefined): NonNullable<DynoRecord['task']>[] {
    return [...this.records.values()].flatMap(({ task }) =>
      task && (app ?? task.step.app) === task.step.app ? task : [],
    );
  }

  private isReserved(dyno: Dyno): boolean {
    return [...this.reservations].some(
      ({ rollout, dynos }) =>
        rollout === dyno.rollout || dynos?.some((each) => dynoKey(each) === dynoKey(dyno)),
    );
  }

  private ownerOf(container: Container): AppName {
    return this.records.get(dynoKey(container))?.renamedTo ?? container.app;
  }

  private report(app: AppName | undefined, error: unknown): void {
    if (error instanceof BerthError) this.parts.log.warn({ app }, error.message);
    else this.parts.log.error({ app, err: error }, 'internal error while reconciling');
  }
}

function dynosIn(step: Step): Dyno[] {
  return [step.dyno, ...((step.action !== 'restart' && step.siblings) || [])];
}
