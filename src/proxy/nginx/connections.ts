import { readFile } from 'node:fs/promises';
import { sleep } from '../../lib/cancellation.ts';
import type { DrainLimits, Exchange } from '../traffic.ts';

const OPEN_STATES = ['01', '02'];
const KEEP_ALIVE_TIMER = '02';
const POLL_MS = { first: 50, longest: 1000 };

/** nginx's connections to containers, read from the kernel. An idle one closes within a second. */
export class Connections {
  constructor(private readonly workerId: number) {}

  async to(addresses: readonly string[]): Promise<Exchange[]> {
    return parseConnections(await readFile('/proc/net/tcp', 'latin1'), addresses, this.workerId);
  }

  async drained(address: string, signal: AbortSignal, limits: DrainLimits): Promise<void> {
    const began = performance.now();
    // The table changes while it is read, so one reading can miss a row.
    for (let emptyReadings = 0; ; ) {
      const open = await this.to([address]);
      const waitedMs = performance.now() - began;
      const isBusy = open.some(
        ({ endless }) => waitedMs < (endless ? limits.drainStreamsMs : limits.drainRequestsMs),
      );
      emptyReadings = isBusy ? 0 : emptyReadings + 1;
      if (emptyReadings === 2) return;
      await sleep(isBusy ? Math.min(POLL_MS.first + waitedMs / 10, POLL_MS.longest) : POLL_MS.first, signal);
    }
  }
}

export function parseConnections(table: string, addresses: readonly string[], userId: number): Exchange[] {
  const wanted = addresses.map(
    (address) => `${Buffer.from(address.split('.').map(Number)).reverse().toString('hex').toUpperCase()}:`,
  );
  return table
    .split('\n')
    .filter((row) => wanted.some((hex) => row.includes(hex)))
    .flatMap((row) => {
      const [, , remote = '', state = '', , timer = '', , owner] = row.trim().split(/\s+/);
      const isOpen =
        OPEN_STATES.includes(state) &&
        Number(owner) === userId &&
        wanted.some((hex) => remote.startsWith(hex));
      return isOpen ? { endless: timer.startsWith(KEEP_ALIVE_TIMER) } : [];
    });
}
