import type { Background } from '../host/background.ts';
import type { Log } from '../host/log.ts';
import { sleep } from '../lib/cancellation.ts';
import { messageOf } from '../lib/errors.ts';
import type { ContainerEvent, Runtime } from '../runtime/runtime.ts';
import { followEngine } from './engine-events.ts';

const SWEEP_MS = 10_000;
// Also the pause between the starts of a container that keeps ending.
const RESTART_MS = 1000;

/** Containers that have no release and get no traffic from the proxy, such as databases. */
export interface Kept {
  /** What one of them is called, such as "database". */
  noun: string;
  engine: Pick<Runtime, 'events'>;
  /** The ids of all that the store knows of. */
  ids(): string[];
  /** Starts or stops one, so that it is as the store says. It passes over one that a command is changing. */
  reconcile(id: string): Promise<void>;
  /** Removes what a killed daemon has left. */
  removeLeftovers(): Promise<void>;
}

/** The supervisor's loop for one kind of kept container. It reconciles them after each end, and every few seconds. */
export class Keeper {
  /** By id, so that a failure is logged once and not at each pass. */
  private readonly complaints = new Map<string, string>();

  constructor(
    private readonly kept: Kept,
    private readonly parts: { log: Log; shutdown: AbortSignal },
  ) {}

  start(background: Background): void {
    const onEvent = async ({ kind }: ContainerEvent, signal: AbortSignal): Promise<void> => {
      if (kind !== 'ended') return;
      await sleep(RESTART_MS, signal);
      await this.reconcile();
    };
    // Events only make a restart quicker. The sweep reports whatever a pass fails on.
    void followEngine(this.kept.engine, { onConnect: () => this.reconcile(), onEvent }, this.parts.shutdown);
    background.repeat({
      name: `Looking after ${this.kept.noun}s`,
      everyMs: SWEEP_MS,
      run: () => this.reconcile(),
    });
  }

  async reconcile(): Promise<void> {
    const { kept, complaints } = this;
    for (const id of kept.ids()) {
      try {
        await kept.reconcile(id);
        complaints.delete(id);
      } catch (error) {
        if (complaints.get(id) !== messageOf(error))
          this.parts.log.warn({ [kept.noun]: id }, messageOf(error));
        complaints.set(id, messageOf(error));
      }
    }
    await kept.removeLeftovers();
  }
}
