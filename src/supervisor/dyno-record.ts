import type { Dyno } from '../model/dynos.ts';
import type { DaemonEvents } from '../model/events.ts';
import type { AppName } from '../model/names.ts';
import type { Backend } from '../proxy/routes.ts';
import type { Step } from './plan.ts';

/** Requests wait for a dyno that is `starting`, and not for one that is `down`. */
export type DynoState = { state: 'serving'; backend: Backend } | { state: 'starting' | 'down' };

/** How a dyno has fared since Berth and Docker last started. */
export interface Run {
  startedAt: number;
  /** In a row, each soon after a start. */
  crashes: number;
  /** Whether its restart policy says to leave it down. */
  isGivenUp?: boolean;
  /** Of its last end. */
  exitCode?: number;
}

/** All that the daemon knows of one dyno. A dyno's key is new in each rollout, so late news cannot undo a deploy. */
export class DynoRecord {
  /** The one step that the supervisor is taking with it. */
  task: { step: Step; abort: AbortController; done: Promise<void> } | undefined;
  /** Undefined until it is seen running, and again after a stop that was asked for. Only an end with a run is a crash. */
  run: Run | undefined;
  /** The id of its container, if Docker's last news of that is its end. */
  endedContainer: string | undefined;
  /** Set when its app is renamed, since a container's labels cannot change. */
  renamedTo: AppName | undefined;
  private current: DynoState = { state: 'starting' };

  constructor(
    /** The app that its container's labels name. */
    readonly app: AppName,
    readonly dyno: Dyno,
    private readonly events: DaemonEvents,
  ) {}

  get state(): DynoState {
    return this.current;
  }

  setState(state: DynoState): void {
    if (state.state !== 'serving' && state.state === this.current.state) return;
    this.current = state;
    void this.events.emit('trafficChanged', { app: this.renamedTo ?? this.app });
  }

  noteRunning(): void {
    this.run ??= { startedAt: Number.NEGATIVE_INFINITY, crashes: 0 };
  }
}
