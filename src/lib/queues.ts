import { Locks } from './locks.ts';

/** Locks that know who holds and awaits each, so that whoever has to wait can be told for what. */
export class Queues<Key> {
  private readonly locks = new Locks<Key>();
  private readonly owners = new Map<Key, { purpose: string }[]>();

  /** What the key's lock is held for, and then what it is awaited for, in order. */
  purposesOf(key: Key): string[] {
    return (this.owners.get(key) ?? []).map(({ purpose }) => purpose);
  }

  busyKeys(): Key[] {
    return [...this.owners.keys()];
  }

  /** Resolves to the function that gives the lock up, which may be called twice. */
  async acquire(key: Key, purpose: string, signal?: AbortSignal): Promise<() => void> {
    const owner = { purpose };
    this.owners.set(key, [...(this.owners.get(key) ?? []), owner]);
    const leave = (): void => {
      const others = (this.owners.get(key) ?? []).filter((each) => each !== owner);
      if (others.length > 0) this.owners.set(key, others);
      else this.owners.delete(key);
    };
    const unlock = await this.locks.acquire(key, signal).catch((error) => {
      leave();
      throw error;
    });
    return () => {
      leave();
      unlock();
    };
  }

  idle(): Promise<void> {
    return this.locks.idle();
  }
}

/** Such as "Waiting for shop, which is busy with a push by ada". */
export function describeWait(name: string, [holder, ...waiting]: readonly string[]): string {
  const more =
    waiting.length > 0
      ? `. ${waiting.length} more ${waiting.length === 1 ? 'is' : 'are'} ahead of this one`
      : '';
  return `Waiting for ${name}, which is busy with ${holder}${more}`;
}
