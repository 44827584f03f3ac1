/** The upper ends of the classes that response times are counted in. Stored tallies depend on them. */
const CLASSES_MS = [2, 5, 10, 20, 35, 60, 100, 175, 300, 500, 1000, 2000, 5000, 10_000, 30_000, 60_000];

/** What an app has served and used in some span of time. Every field is a sum, and a missing one is 0. It is stored as JSON. */
export interface Tally {
  requests?: number;
  errors?: number;
  /** Answers in each class of response time. */
  times?: number[];
  cpuMs?: number;
  /** The time over which `cpuMs` was used. */
  measuredMs?: number;
  /** Over `samples` readings. */
  memoryBytes?: number;
  samples?: number;
}

const SUMS = ['requests', 'errors', 'cpuMs', 'measuredMs', 'memoryBytes', 'samples'] as const;

export function sumOf(...tallies: readonly (Tally | undefined)[]): Tally {
  const sum: Tally = {};
  for (const tally of tallies) {
    for (const field of SUMS) if (tally?.[field]) sum[field] = (sum[field] ?? 0) + tally[field];
    if (tally?.times?.some(Boolean))
      sum.times = CLASSES_MS.map((_end, at) => (sum.times?.[at] ?? 0) + (tally.times?.[at] ?? 0));
  }
  return sum;
}

export function countTime(times: number[], ms: number): void {
  const found = CLASSES_MS.findIndex((end) => ms <= end);
  const at = found === -1 ? CLASSES_MS.length - 1 : found;
  times[at] = (times[at] ?? 0) + 1;
}

/** The time that this share of the answers stayed under, estimated within its class. Undefined with no answers. */
export function percentileMs({ times = [] }: Tally, share: number): number | undefined {
  let left = share * times.reduce((sum, count) => sum + count, 0);
  for (const [at, end] of CLASSES_MS.entries()) {
    const count = times[at] ?? 0;
    const start = CLASSES_MS[at - 1] ?? 0;
    if (count > 0 && left <= count) return start + ((end - start) * left) / count;
    left -= count;
  }
  return undefined;
}
