import { unlessAborted } from './cancellation.ts';

/** Lets so many pieces of work run at once, and the rest wait in order of arrival. */
export class Slots {
  private running = 0;
  private readonly waiting = new Set<() => void>();

  constructor(private readonly count: () => number) {}

  isFull(): boolean {
    return this.running >= this.count();
  }

  async take<T>(work: () => Promise<T>, signal: AbortSignal): Promise<T> {
    let admit = (): void => {};
    const admitted = new Promise<void>((resolve) => {
      admit = resolve;
    });
    this.waiting.add(admit);
    this.fill();
    try {
      await unlessAborted(admitted, signal);
      return await work();
    } finally {
      if (!this.waiting.delete(admit)) this.running -= 1;
      this.fill();
    }
  }

  /** Call it when the count has changed. */
  fill(): void {
    for (const admit of this.waiting) {
      if (this.isFull()) return;
      this.waiting.delete(admit);
      this.running += 1;
      admit();
    }
  }
}
