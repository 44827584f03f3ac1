import type { Extensions } from '../containers/extensions.ts';
import type { BackgroundJob } from '../host/background.ts';
import type { Log } from '../host/log.ts';
import { MINUTE, roughDuration, SECOND } from '../lib/amounts.ts';
import { sleep } from '../lib/cancellation.ts';
import { shown } from '../lib/errors.ts';
import { LIMITS } from '../model/limits.ts';
import type { AppName } from '../model/names.ts';
import { nonHttpPorts } from '../model/port-mappings.ts';
import { logNameOf } from '../model/release.ts';
import { type HealthCheck, pathOnMainPort } from '../model/tasks.ts';
import type { AppProxy, Backend } from '../proxy/routes.ts';
import type { Container, Runtime } from '../runtime/runtime.ts';
import type { Store } from '../store/store.ts';
import { tryCheck } from './declared-checks.ts';
import type { DynoRecord, Run, Trouble } from './dyno-record.ts';
import { type Answer, probeConnection, probeHttp } from './probes.ts';
import { replaceIfAllowed } from './replacer.ts';
import { CHECKS, listsType } from './settings.ts';
import type { Supervisor } from './supervisor.ts';

const TICK_MS = 2 * SECOND;
// A tick that comes this late means that the whole server has stood still.
const STALL_MS = 5 * SECOND;
const RETRY_MS = 5 * SECOND;
const TOGETHER_MS = 10 * SECOND;
// No app has this path, so an app can answer it with a 404 even while its database is away.
const ABSENT_PATH = '/.well-known/berth-check';
// When nearly all apps fall silent together, the cause is the server, and restarts would only add to its load.
const CROWD = { apps: 3, share: 0.8, patienceMs: 5 * MINUTE };
// After a reboot, a slow app on a small server needs some minutes.
const LISTEN_PATIENCE_MS = 5 * MINUTE;

export interface WatchdogParts {
  store: Pick<Store, 'apps' | 'events' | 'settings' | 'releases'>;
  extensions: Extensions;
  runtime: Runtime;
  supervisor: Supervisor;
  proxy: Pick<AppProxy, 'lastAnswered'>;
  startMs: number;
  log: Log;
  shutdown: AbortSignal;
}

/** One run of one container. */
interface Watch {
  record: DynoRecord;
  run: Run;
  began: number;
  /** What the probe and each liveness check last found wrong. */
  findings: Map<HealthCheck | 'probe', Trouble>;
  /** The number of probes and checks that are under way. */
  asking: number;
}

/** Keeps asking running containers whether they work, and has those that hang replaced. Its probes bypass the proxy. */
export class Watchdog {
  private readonly watches = new Map<DynoRecord, Watch>();
  private tickedAt = performance.now();
  private stalledAt = Number.NEGATIVE_INFINITY;

  constructor(private readonly parts: WatchdogParts) {}

  watching(): BackgroundJob {
    return { name: 'Watching apps', everyMs: TICK_MS, run: () => this.tick() };
  }

  troubleOf(record: DynoRecord): Trouble | undefined {
    const findings = [...(this.watchOf(record)?.findings.values() ?? [])];
    return findings.find(({ isMild }) => !isMild) ?? findings[0];
  }

  /** Whether a probe of the app is under way. Its connection could be mistaken for one of nginx's. */
  isProbing(app: AppName): boolean {
    return [...this.watches.values()].some(({ record, asking }) => asking > 0 && record.owner === app);
  }

  /** Probes a web dyno now, also one that is not watched. `troubleOf` then has the same result. */
  async ask(record: DynoRecord, signal: AbortSignal): Promise<Trouble | undefined> {
    const app = record.owner;
    const backend = this.parts.supervisor.backendOf(record.dyno);
    if (!backend || this.isSkipped(record)) return undefined;
    if (this.parts.supervisor.isSteady(record)) this.begin(record);
    const watch = this.modeOf(app) === 'off' ? undefined : this.watchOf(record);
    // A probe is waiting already, and would have heard of a change.
    if (watch?.asking && watch.findings.get('probe')?.kind === 'hung') return watch.findings.get('probe');
    const trouble = troubleIn(await this.probe(app, backend, this.pathOf(app), LIMITS.healthMs, signal));
    signal.throwIfAborted();
    if (watch) note(watch, 'probe', trouble);
    return trouble;
  }

  private async tick(): Promise<void> {
    if (this.hasStalledSince(performance.now())) this.stalledAt = performance.now();
    this.tickedAt = performance.now();
    for (const record of this.watches.keys()) if (!this.watchOf(record)) this.watches.delete(record);
    const records = this.parts.supervisor.all();
    for (const record of records) if (this.parts.supervisor.isSteady(record)) this.begin(record);
    await Promise.all(
      records
        .filter(({ awaitedSince }) => awaitedSince !== undefined)
        .map((record) => this.replaceIfStuck(record)),
    );
  }

  private watchOf(record: DynoRecord): Watch | undefined {
    const watch = this.watches.get(record);
    return watch?.run === record.run && this.parts.supervisor.find(record.dyno) === record
      ? watch
      : undefined;
  }

  private begin(record: DynoRecord): void {
    const { store, log, shutdown } = this.parts;
    const { run, dyno } = record;
    if (!run || this.watchOf(record)) return;
    const watch: Watch = { record, run, began: performance.now(), findings: new Map(), asking: 0 };
    this.watches.set(record, watch);
    const { liveness = [] } = store.releases.current(record.owner)?.services.get(dyno.type) ?? {};
    const loops = liveness.map((check) => this.keepChecking(watch, check));
    if (dyno.type === 'web') loops.push(this.keepProbing(watch));
    Promise.all(loops).catch((err) => {
      if (shutdown.aborted) return;
      log.error({ app: record.owner, err }, 'internal error while watching');
      if (this.watches.get(record) === watch) this.watches.delete(record);
    });
  }

  /** Waits for the next moment at which the container may be asked. Resolves to undefined once that run is over. */
  private async pause(watch: Watch, ms: number): Promise<Container | undefined> {
    const { supervisor, shutdown } = this.parts;
    const { record } = watch;
    for (let waitMs = ms; ; waitMs = RETRY_MS) {
      await sleep(waitMs, shutdown);
      if (this.watchOf(record) !== watch) return undefined;
      if (this.modeOf(record.owner) === 'off' || this.isSkipped(record)) watch.findings.clear();
      else if (supervisor.isSteady(record)) return record.container;
    }
  }

  /** One probe at a time, so that probes cannot pile up on an app that is slow. */
  private async keepProbing(watch: Watch): Promise<void> {
    const { supervisor, shutdown } = this.parts;
    const { record, findings } = watch;
    const { everyMs, hungMs } = LIMITS.watch;
    // The rest of the time is for `showsLife`.
    const patienceMs = hungMs - LIMITS.healthMs;
    let silentSince: number | undefined;
    let lastAt = performance.now();
    const path = this.pathOf(record.owner);
    // Probes that go out together wake the daemon less often.
    const nextMs = (): number => everyMs - (performance.now() % TOGETHER_MS);
    while (await this.pause(watch, silentSince === undefined ? nextMs() : RETRY_MS)) {
      const app = record.owner;
      const backend = supervisor.backendOf(record.dyno);
      const began = performance.now();
      // The time during which nobody asked does not count.
      if (!backend || began - lastAt > 2 * RETRY_MS) silentSince = undefined;
      if (!backend) continue;
      silentSince ??= began;
      const timeoutMs = Math.max(silentSince + patienceMs - began, LIMITS.healthMs);
      const slow = setTimeout(
        () => findings.get('probe')?.kind === 'hung' || note(watch, 'probe', troubleIn('silent')),
        LIMITS.healthMs,
      );
      watch.asking += 1;
      const answer = await this.probe(app, backend, path, timeoutMs, shutdown);
      clearTimeout(slow);
      shutdown.throwIfAborted();
      note(watch, 'probe', troubleIn(answer));
      if (typeof answer === 'number') silentSince = undefined;
      else if (performance.now() - silentSince >= patienceMs - SECOND) {
        if (await this.showsLife(app, backend, silentSince)) {
          note(watch, 'probe', {
            kind: 'hung',
            text: `does not answer GET ${path}, though it answers other requests`,
          });
          silentSince = undefined;
        } else if (this.hasStalledSince(silentSince)) silentSince = undefined;
        else if (performance.now() - silentSince > CROWD.patienceMs || !this.areMostSilent())
          await this.replace(
            watch,
            silentSince,
            `answered nothing for ${roughDuration(performance.now() - silentSince)}`,
            'hung',
          );
      }
      watch.asking -= 1;
      lastAt = performance.now();
    }
  }

  /** A busy app answers its visitors, and one that waits for a database still has its 404 page. */
  private async showsLife(name: AppName, backend: Backend, since: number): Promise<boolean> {
    const { store, proxy, shutdown } = this.parts;
    if (typeof (await this.probe(name, backend, ABSENT_PATH, LIMITS.healthMs, shutdown)) === 'number')
      return true;
    const app = store.apps.find(name);
    const answeredAt = app ? await proxy.lastAnswered(logNameOf(app), backend) : 0;
    return Date.now() - answeredAt < performance.now() - since;
  }

  private async keepChecking(watch: Watch, check: HealthCheck): Promise<void> {
    const { store, runtime, shutdown } = this.parts;
    const app = watch.record.owner;
    const port = store.releases.current(app)?.port ?? 0;
    const everyMs = Math.max(check.waitMs, SECOND);
    let failures = 0;
    let failingSince = 0;
    for (let waitMs = Math.max(check.initialDelayMs, everyMs); ; ) {
      const container = await this.pause(watch, waitMs);
      if (!container) return;
      const began = performance.now();
      const problem = await this.problemOf(
        check,
        container,
        { host: this.parts.extensions.hostOf(watch.record.owner), port },
        watch,
      );
      // It is not the app's fault if Docker is away, or the server has stood still.
      const counts =
        problem &&
        !this.hasStalledSince(began) &&
        (await runtime.state(container.id).catch(() => undefined))?.running;
      shutdown.throwIfAborted();
      failures = counts ? failures + 1 : 0;
      if (failures === 1) failingSince = began;
      const what = `its liveness check ${shown(check.name)} (${problem?.split('\n')[0]})`;
      const hasFailed = failures >= check.attempts;
      note(
        watch,
        check,
        hasFailed ? { kind: 'unhealthy', text: `fails ${what}`, isMild: check.onlyWarns } : undefined,
      );
      if (hasFailed && !check.onlyWarns)
        await this.replace(watch, failingSince, `failed ${what}`, 'unhealthy');
      // A command that has timed out goes on running, so it is repeated less often.
      waitMs =
        hasFailed && check.probe.kind === 'command' ? Math.max(everyMs, LIMITS.watch.everyMs) : everyMs;
    }
  }

  private async problemOf(
    check: HealthCheck,
    container: Container,
    at: { host: string; port: number },
    watch: Watch,
  ): Promise<string | undefined> {
    const { runtime, shutdown } = this.parts;
    // Docker can run a command only in a container on this server.
    const containerId =
      check.probe.kind === 'command'
        ? await runtime.enterable(container).catch(() => undefined)
        : container.id;
    if (!containerId || !container.address) return undefined;
    watch.asking += 1;
    const problem = await tryCheck(
      runtime,
      check,
      { ...at, containerId, address: container.address },
      shutdown,
    );
    watch.asking -= 1;
    return problem;
  }

  private replace(watch: Watch, since: number, text: string, kind: Trouble['kind']): Promise<void> {
    const { record, began } = watch;
    const stillHolds = (): boolean =>
      this.watchOf(record) === watch && this.parts.supervisor.isSteady(record);
    return replaceIfAllowed(this.parts, record, { kind, text, workedMs: since - began, stillHolds });
  }

  /** Replaces a container that never begins to listen, such as one that waits for a database. No probe reaches those. */
  private async replaceIfStuck(record: DynoRecord): Promise<void> {
    const { awaitedSince: since = performance.now() } = record;
    const waitedMs = performance.now() - since;
    if (waitedMs < Math.max(LISTEN_PATIENCE_MS, 2 * this.parts.startMs) || this.isSkipped(record)) return;
    const text = `did not listen in ${roughDuration(waitedMs)}`;
    await replaceIfAllowed(this.parts, record, {
      kind: 'down',
      text,
      workedMs: 0,
      stillHolds: () => record.awaitedSince === since,
    });
  }

  private probe(
    app: AppName,
    backend: Backend,
    path: string,
    timeoutMs: number,
    signal: AbortSignal,
  ): Promise<Answer> {
    if (nonHttpPorts(this.parts.extensions.portsOf(app)).includes(backend.port))
      return probeConnection(backend);
    return probeHttp({ ...backend, host: this.parts.extensions.hostOf(app), path, timeoutMs, signal });
  }

  private hasStalledSince(since: number): boolean {
    return this.stalledAt >= since || performance.now() - this.tickedAt > TICK_MS + STALL_MS;
  }

  private areMostSilent(): boolean {
    const web = [...this.watches.values()].filter(({ record }) => record.dyno.type === 'web');
    const appsOf = (watches: Watch[]): number => new Set(watches.map(({ record }) => record.owner)).size;
    const silent = appsOf(web.filter(({ findings }) => findings.get('probe')?.kind === 'hung'));
    return silent >= CROWD.apps && silent >= CROWD.share * appsOf(web);
  }

  private modeOf(app: AppName): 'replace' | 'report' | 'off' {
    return this.parts.store.settings.computed(app, CHECKS.watch);
  }

  private isSkipped(record: DynoRecord): boolean {
    return listsType(this.parts.store.settings.list(record.owner, CHECKS.skipped), record.dyno.type);
  }

  private pathOf(app: AppName): string {
    const { checks = [], liveness = [] } = this.parts.store.releases.current(app)?.services.get('web') ?? {};
    return [...liveness, ...checks].map(pathOnMainPort).find(Boolean) ?? '/';
  }
}

function note({ findings }: Watch, source: HealthCheck | 'probe', trouble: Trouble | undefined): void {
  if (trouble) findings.set(source, trouble);
  else findings.delete(source);
}

function troubleIn(answer: Answer): Trouble | undefined {
  if (answer === 'closed') return { kind: 'down', text: 'has stopped listening' };
  if (answer === 'silent') return { kind: 'hung', text: 'does not answer' };
  return answer >= 500 ? { kind: 'errors', text: `answers ${answer}` } : undefined;
}
