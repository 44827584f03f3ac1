import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { MIB } from '../lib/amounts.ts';

const COLLECT_EVERY_BYTES = 2 * MIB;
const IDLE = { checkMs: 15_000, busyShare: 0.02, growthBytes: 3 * MIB };

let gc: ((options?: { type: 'minor' }) => void) | undefined;
let uncollected = 0;

function collect(kind: 'minor' | 'full'): void {
  if (!gc) {
    setFlagsFromString('--expose-gc');
    gc = runInNewContext('gc');
  }
  // On Node 20, any argument asks for a minor collection.
  if (kind === 'minor') gc?.({ type: 'minor' });
  else gc?.();
}

/**
 * Call it for each chunk of a transfer that may be large. Every chunk is a new Buffer, and V8 lets some 40 MB
 * of spent ones pile up before it looks. A minor collection frees them cheaply.
 */
export function countStreamed(chunk: { length: number }): void {
  uncollected += chunk.length;
  if (uncollected < COLLECT_EVERY_BYTES) return;
  uncollected = 0;
  collect('minor');
}

/** V8 keeps the heap that a busy spell grew until it next collects, which an idle process may never do. */
export function shrinkWhenIdle(): void {
  const heapBytes = (): number => process.memoryUsage().heapTotal;
  let since = performance.eventLoopUtilization();
  // The first idle moment always collects, since loading the code has grown the heap too.
  let settledBytes = 0;
  setInterval(() => {
    settledBytes = Math.min(settledBytes, heapBytes());
    const isIdle = performance.eventLoopUtilization(since).utilization < IDLE.busyShare;
    if (isIdle && heapBytes() > settledBytes + IDLE.growthBytes) {
      collect('full');
      settledBytes = heapBytes();
    }
    since = performance.eventLoopUtilization();
  }, IDLE.checkMs).unref();
}
