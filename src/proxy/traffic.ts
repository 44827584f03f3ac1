import { sleep } from '../lib/cancellation.ts';
import type { Backend } from './routes.ts';

export interface Exchange {
  endless: boolean;
  /** When the container last sent a part of the answer. */
  heardAt?: number;
}

export interface DrainLimits {
  drainRequestsMs: number;
  drainStreamsMs: number;
}

const DRAIN_POLL_MS = 20;

/** The requests in flight on each container. */
export class Traffic {
  private readonly exchanges = new Map<string, Set<Exchange>>();

  /** By container, of the exchanges that have ended. */
  private readonly heardAt = new Map<string, number>();
  private readonly turns = new WeakMap<Backend, number>();
  private turn = 0;

  constructor(private readonly limits: DrainLimits) {}

  /** Returns the function that ends the exchange. */
  begin(containerId: string, exchange: Exchange): () => void {
    const open = this.exchanges.get(containerId) ?? new Set();
    this.exchanges.set(containerId, open.add(exchange));
    return () => {
      if (exchange.heardAt)
        this.heardAt.set(containerId, Math.max(exchange.heardAt, this.heardAt.get(containerId) ?? 0));
      if (open.delete(exchange) && open.size === 0) this.exchanges.delete(containerId);
    };
  }

  /** The one with the fewest requests in flight, and of those each in turn. */
  choose(backends: readonly Backend[]): Backend | undefined {
    if (backends.length < 2) return backends[0];
    const load = ({ containerId }: Backend): number => this.exchanges.get(containerId)?.size ?? 0;
    const best = backends.reduce((a, b) =>
      (load(a) - load(b) || this.turnOf(a) - this.turnOf(b)) <= 0 ? a : b,
    );
    this.turns.set(best, ++this.turn);
    return best;
  }

  isBusy(containerId: string): boolean {
    return this.exchanges.has(containerId);
  }

  lastHeardFrom(containerId: string): number {
    const open = [...(this.exchanges.get(containerId) ?? [])];
    return open.reduce(
      (last, { heardAt = 0 }) => Math.max(last, heardAt),
      this.heardAt.get(containerId) ?? 0,
    );
  }

  private turnOf(backend: Backend): number {
    return this.turns.get(backend) ?? 0;
  }

  async drained(containerId: string, signal: AbortSignal, limits = this.limits): Promise<void> {
    const began = performance.now();
    const deservesMoreTime = ({ endless }: Exchange): boolean =>
      performance.now() - began < (endless ? limits.drainStreamsMs : limits.drainRequestsMs);
    while ([...(this.exchanges.get(containerId) ?? [])].some(deservesMoreTime)) {
      await sleep(DRAIN_POLL_MS, signal);
    }
    this.heardAt.delete(containerId);
  }
}
