import { unlessAborted } from './cancellation.ts';

interface Queue {
  last: Promise<unknown>;
  length: number;
}

/** One piece of work at a time for each key, in order of arrival. Held in memory, so no lock outlives a crash. */
export class Locks<Key> {
  private readonly queues = new Map<Key, Queue>();

  /** How many hold or await the key's turn. */
  length(key: Key): number {
    return this.queues.get(key)?.length ?? 0;
  }

  busyKeys(): number {
    return this.queues.size;
  }

  /** `signal` only gives up the wait. Work that has begun keeps the turn until it ends. */
  async take<T>(key: Key, work: () => Promise<T>, signal?: AbortSignal): Promise<T> {
    const queue = this.queues.get(key) ?? { last: Promise.resolve(), length: 0 };
    this.queues.set(key, queue);
    const ahead = queue.last;
    const turn = (signal ? unlessAborted(ahead, signal) : ahead).then(work);
    queue.last = Promise.allSettled([ahead, turn]).then(() => undefined);
    queue.length += 1;
    try {
      return await turn;
    } finally {
      queue.length -= 1;
      if (queue.length === 0) this.queues.delete(key);
    }
  }

  async idle(): Promise<void> {
    await Promise.all([...this.queues.values()].map((queue) => queue.last));
  }
}
