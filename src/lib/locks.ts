import { unlessAborted } from './cancellation.ts';

interface Queue {
  last: Promise<unknown>;
  length: number;
}

/** One piece of work at a time for each key, in order of arrival. Held in memory, so no lock outlives a crash. */
export class Locks<Key> {
  private readonly queues = new Map<Key, Queue>();

  /** How many hold or await the key's lock. */
  length(key: Key): number {
    return this.queues.get(key)?.length ?? 0;
  }

  busyKeys(): Key[] {
    return [...this.queues.keys()];
  }

  /** `signal` only gives up the wait. Work that has begun keeps the lock until it ends. */
  async take<T>(key: Key, work: () => Promise<T>, signal?: AbortSignal): Promise<T> {
    const queue = this.queues.get(key) ?? { last: Promise.resolve(), length: 0 };
    this.queues.set(key, queue);
    const ahead = queue.last;
    const held = (signal ? unlessAborted(ahead, signal) : ahead).then(work);
    queue.last = Promise.allSettled([ahead, held]).then(() => undefined);
    queue.length += 1;
    try {
      return await held;
    } finally {
      queue.length -= 1;
      if (queue.length === 0) this.queues.delete(key);
    }
  }

  /** Resolves to the function that gives the lock up, which may be called twice. */
  acquire(key: Key, signal?: AbortSignal): Promise<() => void> {
    return new Promise((acquired, failed) => {
      this.take(key, () => new Promise<void>((unlock) => acquired(unlock)), signal).catch(failed);
    });
  }

  async idle(): Promise<void> {
    await Promise.all([...this.queues.values()].map((queue) => queue.last));
  }
}
