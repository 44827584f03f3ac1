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

/** Calls `listener` on abort, at once if that has happened. Returns a function that stops listening. */
export function onAbort(signal: AbortSignal, listener: () => void): () => void {
  // One command may fan out to every app or check, and Node 20 warns of a leak past ten listeners.
  setMaxListeners(0, signal);
  if (signal.aborted) listener();
  else signal.addEventListener('abort', listener, { once: true });
  return () => signal.removeEventListener('abort', listener);
}

/** Stops waiting for `promise` on abort, and rejects with the signal's reason. */
export function unlessAborted<T>(promise: Promise<T>, signal: AbortSignal): Promise<T> {
  return new Promise((resolve, reject) => {
    const release = onAbort(signal, () => reject(signal.reason));
    promise.then(resolve, reject).finally(release);
  });
}

export function sleep(ms: number, signal: AbortSignal): Promise<void> {
  let timer: NodeJS.Timeout;
  const elapsed = new Promise<void>((resolve) => {
    timer = setTimeout(resolve, ms);
  });
  return unlessAborted(elapsed, signal).finally(() => clearTimeout(timer));
}
