import type { Uses } from '../../commands/command.ts';
import { MINUTE } from '../../lib/amounts.ts';
import { onAbort } from '../../lib/cancellation.ts';
import type { AppName } from '../../model/names.ts';
import { sumOf, type Tally } from '../../model/tally.ts';
import { UsageTable } from './usage-table.ts';

const HOUR = 60 * MINUTE;

/** Each range has rows of its own in SQLite, so `stepMs` is part of the stored format. */
export const RANGES = {
  hour: { title: 'hour', stepMs: MINUTE, steps: 60 },
  day: { title: '24 hours', stepMs: 15 * MINUTE, steps: 96 },
  week: { title: '7 days', stepMs: 2 * HOUR, steps: 84 },
  month: { title: '30 days', stepMs: 6 * HOUR, steps: 120 },
};

export type RangeName = keyof typeof RANGES;

/** A tally for each step, oldest first. The last step is under way. */
export interface Period {
  from: number;
  stepMs: number;
  tallies: Tally[];
}

/** What each app has served and used in the last 30 days. */
export class UsageHistory {
  /** By app, what has come since the last save. It counts for the minute in which it began. */
  private readonly unsaved = new Map<AppName, { at: number; tally: Tally }[]>();

  constructor(private readonly parts: Uses<'shutdown'>) {
    onAbort(parts.shutdown, () => {
      try {
        this.save();
      } catch {
        // A full disk must not keep the daemon from stopping.
      }
    });
  }

  add(app: AppName, tally: Tally): void {
    const at = startOfStep(Date.now(), MINUTE);
    // On a full disk nothing is saved, and only the last hour is held.
    const minutes = (this.unsaved.get(app) ?? []).slice(-RANGES.hour.steps);
    const sum = minutes.at(-1)?.at === at ? sumOf(minutes.pop()?.tally, tally) : tally;
    this.unsaved.set(app, [...minutes, { at, tally: sum }]);
  }

  of(app: AppName, range: RangeName, steps = RANGES[range].steps): Period {
    const { stepMs } = RANGES[range];
    const from = startOfStep(Date.now(), stepMs) - (steps - 1) * stepMs;
    const tallies = Array.from({ length: steps }, (_, step) => {
      const start = from + step * stepMs;
      const unsaved = this.unsaved.get(app)?.filter(({ at }) => startOfStep(at, stepMs) === start) ?? [];
      return sumOf(
        this.parts.store.table(UsageTable).find(app, stepMs, start),
        ...unsaved.map(({ tally }) => tally),
      );
    });
    return { from, stepMs, tallies };
  }

  save(): void {
    const { store } = this.parts;
    const names = store.apps.names().filter((app) => this.unsaved.has(app));
    if (names.length > 0)
      store.atomically(() => {
        for (const { stepMs, steps } of Object.values(RANGES)) {
          store.table(UsageTable).dropBefore(stepMs, Date.now() - steps * stepMs);
          for (const app of names)
            for (const { at, tally } of this.unsaved.get(app) ?? [])
              store.table(UsageTable).add(app, stepMs, startOfStep(at, stepMs), tally);
        }
      });
    this.unsaved.clear();
  }
}

function startOfStep(ms: number, stepMs: number): number {
  return ms - (ms % stepMs);
}
