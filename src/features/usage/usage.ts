import type { Uses } from '../../commands/command.ts';
import type { BackgroundJob } from '../../host/background.ts';
import { Locks } from '../../lib/locks.ts';
import type { AppName } from '../../model/names.ts';
import type { App } from '../../model/release.ts';
import { type Counts, RequestCounter } from '../../proxy/request-counts.ts';
import type { RequestLogs } from '../../proxy/request-logs.ts';
import { logNameOf } from '../../supervisor/site-rules.ts';

const MINUTE_MS = 60_000;
const MINUTES_KEPT = 60;
const COUNT_EVERY_MS = 10_000;
const FRESH_MS = 10_000;
const ASKED_AT_ONCE = 8;

export const SERIES = ['requests', 'errors', 'cores', 'memoryBytes'] as const;
export type Series = (typeof SERIES)[number];

type Needs = Uses<'runtime'> & { logs: RequestLogs };

export interface Totals {
  requests: Counts;
  cpuMs: number;
  memoryBytes: number;
}

interface Meter {
  counter: RequestCounter;
  /** For each minute kept, one value of each series. `minute` is the newest. */
  history: Float32Array;
  minute: number;
  cpuMs: number;
  memoryBytes: number;
  sampledAt: number;
  cpuByContainer: Map<string, number>;
}

/** What each app has served and used, for the dashboard and the metrics. It is held in memory, and starts afresh with the daemon. */
export class Usage {
  /** By log name, so that a later app of the same name has its own. */
  private readonly meters = new Map<string, Meter>();
  private readonly locks = new Locks<string>();
  private readonly began = Date.now();

  constructor(private readonly parts: Needs) {}

  jobs(): BackgroundJob[] {
    return [
      { name: 'Counting requests', everyMs: COUNT_EVERY_MS, run: () => this.countAndTidy() },
      { name: 'Measuring apps', everyMs: MINUTE_MS, run: () => this.sample(undefined) },
    ];
  }

  /** Brings one app up to date, or with none the counts of all. */
  async refresh(app: App | undefined): Promise<void> {
    this.parts.logs.flush();
    for (const each of app ? [app] : this.parts.store.apps.all()) await this.count(each);
    if (app && Date.now() - this.meterOf(app).sampledAt > FRESH_MS)
      await this.sample(app.name).catch(() => {});
  }

  totalsOf(app: App): Totals {
    const { counter, cpuMs, memoryBytes } = this.meterOf(app);
    return { requests: counter.counts, cpuMs, memoryBytes };
  }

  /** One value for each minute that is known, oldest first. */
  historyOf(app: App, series: Series): number[] {
    const { history, minute } = this.meterOf(app);
    const known = minute - Math.floor(Math.max(this.began, app.createdAt) / MINUTE_MS) + 1;
    const length = Math.max(1, Math.min(known, MINUTES_KEPT));
    return Array.from({ length }, (_, at) => Number(history[slotOf(minute - length + 1 + at, series)]));
  }

  private async countAndTidy(): Promise<void> {
    const { store, logs } = this.parts;
    await this.refresh(undefined);
    const isWanted = (name: string): boolean => {
      const app = store.apps.find(name.replace(/\.[^.]*$/, '') as AppName);
      return app !== undefined && logNameOf(app) === name;
    };
    for (const name of this.meters.keys()) if (!isWanted(name)) this.meters.delete(name);
    await logs.tidy(isWanted, (name) => this.meters.get(name)?.counter.restart());
  }

  private count(app: App): Promise<void> {
    return this.locks.take(app.name, async () => {
      const { counter } = this.meterOf(app);
      const before = [...counter.counts];
      await counter.readOn();
      const added = counter.counts.map((count, at) => count - Number(before[at]));
      const { history, minute } = this.meterOf(app);
      const add = (series: Series, count: number): void =>
        history.set([Number(history[slotOf(minute, series)]) + count], slotOf(minute, series));
      add(
        'requests',
        added.reduce((sum, count) => sum + count),
      );
      add('errors', Number(added[5]));
    });
  }

  private async sample(only: AppName | undefined): Promise<void> {
    const { store, runtime } = this.parts;
    const waiting = only ? [only] : store.apps.names();
    if (waiting.length === 0) return;
    const running = (await runtime.list(only))
      .filter((each) => each.running)
      .map(({ app, id }) => ({ app, id }));
    const sampleOne = async (name: AppName): Promise<void> => {
      const ids = running.flatMap(({ app, id }) => (app === name ? id : []));
      const samples = await Promise.all(ids.map(async (id) => ({ id, ...(await runtime.usage(id)) })));
      const app = store.apps.find(name);
      if (!app) return;
      const meter = this.meterOf(app);
      const [now, last] = [Date.now(), meter.sampledAt];
      // A container that has been started again counts from 0 again.
      const since = (id: string, cpuMs: number): number =>
        cpuMs >= Number(meter.cpuByContainer.get(id)) ? cpuMs - Number(meter.cpuByContainer.get(id)) : cpuMs;
      const usedMs = last === 0 ? 0 : samples.reduce((sum, { id, cpuMs }) => sum + since(id, cpuMs), 0);
      meter.cpuMs += usedMs;
      meter.memoryBytes = samples.reduce((sum, { memoryBytes }) => sum + memoryBytes, 0);
      meter.cpuByContainer = new Map(samples.map(({ id, cpuMs }) => [id, cpuMs]));
      meter.sampledAt = now;
      meter.history[slotOf(meter.minute, 'cores')] = usedMs / Math.max(now - last, 1000);
      meter.history[slotOf(meter.minute, 'memoryBytes')] = meter.memoryBytes;
    };
    const worker = async (): Promise<void> => {
      for (let name = waiting.pop(); name; name = waiting.pop()) await sampleOne(name);
    };
    await Promise.all(Array.from({ length: ASKED_AT_ONCE }, worker));
  }

  /** Moved on to this minute, which has no requests yet, and the levels of the one before. */
  private meterOf(app: App): Meter {
    const [name, now] = [logNameOf(app), Math.floor(Date.now() / MINUTE_MS)];
    const meter = this.meters.get(name) ?? {
      counter: new RequestCounter(this.parts.logs.pathOf(name, 'access'), app.createdAt >= this.began),
      history: new Float32Array(MINUTES_KEPT * SERIES.length),
      ...{ minute: now, cpuMs: 0, memoryBytes: 0, sampledAt: 0 },
      cpuByContainer: new Map(),
    };
    this.meters.set(name, meter);
    const levels = meter.history.slice(
      slotOf(meter.minute, 'cores'),
      slotOf(meter.minute, 'memoryBytes') + 1,
    );
    for (let minute = Math.max(meter.minute + 1, now - MINUTES_KEPT + 1); minute <= now; minute++)
      meter.history.set([0, 0, ...levels], slotOf(minute, 'requests'));
    meter.minute = now;
    return meter;
  }
}

function slotOf(minute: number, series: Series): number {
  return (minute % MINUTES_KEPT) * SERIES.length + SERIES.indexOf(series);
}
