import type { Uses } from '../../commands/command.ts';
import type { BackgroundJob } from '../../host/background.ts';
import { MINUTE } from '../../lib/amounts.ts';
import { sleep } from '../../lib/cancellation.ts';
import { Locks } from '../../lib/locks.ts';
import type { AppName } from '../../model/names.ts';
import type { App } from '../../model/release.ts';
import { logNameOf } from '../../model/release.ts';
import { sumOf } from '../../model/tally.ts';
import { type Counts, RequestCounter } from '../../proxy/request-counts.ts';
import type { RequestLogs } from '../../proxy/request-logs.ts';
import type { ErrorJumps } from './error-jumps.ts';
import type { UsageHistory } from './history.ts';

const COUNT_EVERY_MS = 10_000;
const FRESH_MS = 10_000;
const ASKED_AT_ONCE = 8;
// Both proxies write their access logs within a second.
const LOG_DELAY_MS = 1100;

type Needs = Uses<'runtime' | 'shutdown'> & { logs: RequestLogs; history: UsageHistory; jumps: ErrorJumps };

export interface Totals {
  requests: Counts;
  cpuMs: number;
  memoryBytes: number;
}

interface Meter {
  counter: RequestCounter;
  cpuMs: number;
  memoryBytes: number;
  sampledAt: number;
  cpuByContainer: Map<string, number>;
}

/** Measures what each app serves and uses. The totals, which the metrics show, start afresh with the daemon. */
export class Usage {
  /** By log name, so that a later app of the same name has its own. */
  private readonly meters = new Map<string, Meter>();
  private readonly locks = new Locks<'counting'>();
  private readonly began = Date.now();

  constructor(private readonly parts: Needs) {}

  jobs(): BackgroundJob[] {
    return [
      { name: 'Counting requests', everyMs: COUNT_EVERY_MS, run: () => this.countAndTidy() },
      { name: 'Measuring apps', everyMs: MINUTE, run: () => this.sample(undefined) },
      { name: 'Saving the charts', afterMs: MINUTE, everyMs: MINUTE, run: () => this.parts.history.save() },
    ];
  }

  /** Brings one app up to date, or with none the counts of all. */
  async refresh(app: App | undefined): Promise<void> {
    await this.countEach(app ? [app] : this.parts.store.apps.all());
    if (app && Date.now() - this.meterOf(app).sampledAt > FRESH_MS)
      await this.sample(app.name).catch(() => {});
  }

  totalsOf(app: App): Totals {
    const { counter, cpuMs, memoryBytes } = this.meterOf(app);
    return { requests: counter.counts, cpuMs, memoryBytes };
  }

  /** After a switch, so that the answers of two releases are counted apart. */
  countSoon(name: AppName): void {
    const { store, shutdown } = this.parts;
    const count = async (): Promise<void> => {
      await sleep(LOG_DELAY_MS, shutdown);
      const app = store.apps.find(name);
      if (app) await this.countEach([app]);
    };
    // The next count reports whatever this fails on.
    count().catch(() => {});
  }

  private async countAndTidy(): Promise<void> {
    const { store, logs, jumps } = this.parts;
    const apps = store.apps.all();
    await this.countEach(apps);
    const known = new Set(apps.map(logNameOf));
    const isWanted = (name: string): boolean => {
      // An app may be made while the files are looked at.
      const app = known.has(name) ? undefined : store.apps.find(name.replace(/\.[^.]*$/, '') as AppName);
      return known.has(name) || (app !== undefined && logNameOf(app) === name);
    };
    jumps.forgetAllBut(apps);
    for (const name of this.meters.keys()) if (!isWanted(name)) this.meters.delete(name);
    await logs.tidy(isWanted, (name) => this.meters.get(name)?.counter.restart());
    jumps.save();
  }

  private countEach(apps: readonly App[]): Promise<void> {
    const { store, logs, history, jumps } = this.parts;
    return this.locks.take('counting', async () => {
      logs.flush();
      for (const app of apps) {
        const reading = await this.meterOf(app).counter.readOn();
        if (reading) history.add(app.name, sumOf(reading));
        jumps.note((reading && store.apps.find(app.name)) ?? app, reading);
      }
    });
  }

  private async sample(only: AppName | undefined): Promise<void> {
    const { store, runtime, history } = this.parts;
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
      const now = Date.now();
      const last = meter.sampledAt;
      // A container that has been started again counts from 0 again.
      const since = (id: string, cpuMs: number): number =>
        cpuMs >= Number(meter.cpuByContainer.get(id)) ? cpuMs - Number(meter.cpuByContainer.get(id)) : cpuMs;
      const usedMs = last === 0 ? 0 : samples.reduce((sum, { id, cpuMs }) => sum + since(id, cpuMs), 0);
      meter.cpuMs += usedMs;
      meter.memoryBytes = samples.reduce((sum, { memoryBytes }) => sum + memoryBytes, 0);
      meter.cpuByContainer = new Map(samples.map(({ id, cpuMs }) => [id, cpuMs]));
      meter.sampledAt = now;
      const measuredMs = last === 0 ? 0 : now - last;
      if (samples.length > 0)
        history.add(name, {
          cpuMs: Math.round(usedMs),
          measuredMs,
          memoryBytes: meter.memoryBytes,
          samples: 1,
        });
    };
    const worker = async (): Promise<void> => {
      for (let name = waiting.pop(); name; name = waiting.pop()) await sampleOne(name);
    };
    await Promise.all(Array.from({ length: ASKED_AT_ONCE }, worker));
  }

  private meterOf(app: App): Meter {
    const name = logNameOf(app);
    const meter = this.meters.get(name) ?? {
      counter: new RequestCounter(this.parts.logs.pathOf(name, 'access'), app.createdAt >= this.began),
      cpuMs: 0,
      memoryBytes: 0,
      sampledAt: 0,
      cpuByContainer: new Map(),
    };
    this.meters.set(name, meter);
    return meter;
  }
}
