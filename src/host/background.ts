import { sleep } from '../lib/cancellation.ts';
import { BerthError, isDiskFull, messageOf } from '../lib/errors.ts';
import type { Log } from './log.ts';

export interface BackgroundJob {
  /** Such as "Pruning". */
  name: string;
  /** The pause after each run. */
  everyMs: number;
  /** The pause before the first. */
  afterMs?: number;
  run(): unknown;
}

/** Runs what the daemon does by itself. A failure is logged once, and kept for `doctor` until that job next works. */
export class Background {
  /** By the job's name, such as "Pruning". */
  readonly problems = new Map<string, string>();

  constructor(
    private readonly log: Log,
    private readonly shutdown: AbortSignal,
  ) {}

  /** Until the daemon stops, whatever the job throws. */
  repeat({ name, everyMs, afterMs = 0, run }: BackgroundJob): void {
    const loop = async (): Promise<void> => {
      for (let waitMs = afterMs; ; waitMs = everyMs) {
        if (waitMs > 0) await sleep(waitMs, this.shutdown).catch(() => {});
        if (this.shutdown.aborted) return;
        await this.attempt(name, run);
      }
    };
    void loop();
  }

  /** Resolves to whether it worked. */
  async attempt(name: string, work: () => unknown): Promise<boolean> {
    try {
      await work();
      if (this.problems.delete(name)) this.log.info(`${name} works again`);
      return true;
    } catch (error) {
      if (this.shutdown.aborted) return false;
      const problem = isDiskFull(error) ? "The server's disk is full." : messageOf(error);
      const isExpected = error instanceof BerthError || isDiskFull(error);
      if (this.problems.get(name) !== problem)
        this.log.warn(isExpected ? {} : { err: error }, `${name} failed, and is tried again: ${problem}`);
      this.problems.set(name, problem);
      return false;
    }
  }
}

/** One item that fails does not stop the rest. The first failure is thrown at the end. */
export async function forEachInSpiteOfFailures<T>(
  items: Iterable<T>,
  work: (item: T) => Promise<unknown>,
): Promise<void> {
  const failures: unknown[] = [];
  for (const item of items) await work(item).catch((error) => failures.push(error));
  if (failures.length > 0) throw failures[0];
}
