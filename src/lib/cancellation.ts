import { setMaxListeners } from 'node:events';

/**
 * Runs `work` under a controller that aborts with any parent, and when the work ends.
 * AbortSignal.any is not used: on Node 20 it leaks under a long-lived parent.
 */
export async function scoped<T>(
  parents: readonly (AbortSignal | undefined)[],
  work: (scope: AbortController) => Promise<T>,
): Promise<T> {
  const scope = new AbortController();
  const releases = parents.map((parent) => parent && onAbort(parent, () => scope.abort(parent.reason)));
  try {
    return await work(scope);
  } finally {
    for (const release of releases) release?.();
    scope.abort();
  }
}

/** Aborts `work` with the error from `late` after `ms`. */
export function withDeadline<T>(
  { ms, late, signal }: { ms: number; late: () => Error; signal?: AbortSignal | undefined },
  work: (signal: AbortSignal) => Promise<T>,
): Promise<T> {
  return scoped([signal], (scope) => {
    const timer = setTimeout(() => scope.abort(late()), ms);
    return work(scope.signal).finally(() => clearTimeout(timer));
  });
}

// A signal keeps its own listeners in a list that it searches at each change, and hundreds wait for the daemon's stop.
const listenersOf = new WeakMap<AbortSignal, Set<() => void>>();

/** Calls `listener` on abort, at once if that has happened. Returns a function that stops listening. */
export function onAbort(signal: AbortSignal, listener: () => void): () => void {
  const listeners = listenersOf.get(signal) ?? listenTo(signal);
  if (signal.aborted) listener();
  else listeners.add(listener);
  return () => void listeners.delete(listener);
}

function listenTo(signal: AbortSignal): Set<() => void> {
  const listeners = new Set<() => void>();
  listenersOf.set(signal, listeners);
  // One command may fan out to every app or check, and Node 20 warns of a leak past ten listeners.
  setMaxListeners(0, signal);
  const callAll = (): void => {
    for (const listener of listeners) {
      listeners.delete(listener);
      try {
        listener();
      } catch (error) {
        // As for a signal's own listeners, one that throws does not keep the others from hearing.
        process.nextTick(() => {
          throw error;
        });
      }
    }
  };
  signal.addEventListener('abort', callAll, { once: true });
  return listeners;
}

/** Stops waiting for `promise` on abort, and rejects with the signal's reason. */
export function unlessAborted<T>(promise: Promise<T>, signal: AbortSignal): Promise<T> {
  return new Promise((resolve, reject) => {
    const release = onAbort(signal, () => reject(signal.reason));
    promise.then(resolve, reject).finally(release);
  });
}

/** Stops waiting for the next chunk on abort. It leaves the source open. */
export async function* untilAborted(
  chunks: AsyncIterable<Buffer>,
  signal: AbortSignal,
): AsyncGenerator<Buffer> {
  const reader = chunks[Symbol.asyncIterator]();
  for (;;) {
    const { done, value } = await unlessAborted(reader.next(), signal);
    if (done) return;
    yield value;
  }
}

export function sleep(ms: number, signal: AbortSignal): Promise<void> {
  let timer: NodeJS.Timeout;
  const elapsed = new Promise<void>((resolve) => {
    timer = setTimeout(resolve, ms);
  });
  return unlessAborted(elapsed, signal).finally(() => clearTimeout(timer));
}
