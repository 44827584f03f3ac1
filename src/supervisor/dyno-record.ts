import type { Dyno } from '../model/dynos.ts';
import type { DaemonEvents } from '../model/events.ts';
import type { AppName } from '../model/names.ts';
import type { Backend } from '../proxy/routes.ts';
import type { Container } from '../runtime/runtime.ts';
import type { Step } from './plan.ts';

/** Requests wait for a dyno that is `starting`, and not for one that is `down`. */
export type DynoState = { state: 'serving'; backend: Backend } | { state: 'starting' | 'down' };

/** How a dyno has fared since Berth and Docker last started. */
export interface Run {
  startedAt: number;
  /** The number of crashes in a row that each came soon after a start. */
  crashes: number;
  /** Whether its restart policy says to leave it down. */
  isGivenUp?: boolean;
  /** The code with which its container last ended. */
  exitCode?: number;
  wasOutOfMemory?: boolean;
}

/** What is wrong with a dyno. */
export interface Trouble {
  kind: 'down' | 'crashing' | 'out-of-memory' | 'hung' | 'unhealthy' | 'errors';
  /** It follows the dyno's name, as in "web.1 does not answer". */
  text: string;
  /** The dyno works in spite of it, or works again. */
  isMild?: boolean;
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
  /** Its container while that runs, as of the supervisor's last pass. */
  container: Container | undefined;
  /** Set while a restart waits for that container to listen. */
  awaitedSince: number | undefined;
  /** A trouble that is over, and that `status` still shows for a while. */
  incident: (Trouble & { until: number }) | undefined;
  /** The times of its recent crashes, with a crash loop counted once. */
  crashedAt: number[] = [];
  /** How often in a row it has been replaced without lasting, and when last. */
  replaced = { count: 0, at: Number.NEGATIVE_INFINITY };
  /** The dyno does not work and is being replaced, so requests go to the others. */
  isBypassed = false;
  private current: DynoState = { state: 'starting' };

  constructor(
    /** The app that its first container's labels name. */
    readonly app: AppName,
    readonly dyno: Dyno,
    private readonly events: DaemonEvents,
  ) {}

  get owner(): AppName {
    return this.renamedTo ?? this.app;
  }

  get state(): DynoState {
    return this.current;
  }

  setState(state: DynoState): void {
    if (state.state !== 'serving' && state.state === this.current.state) return;
    this.current = state;
    void this.events.emit('trafficChanged', { app: this.owner });
  }

  setBypassed(isBypassed: boolean): void {
    this.isBypassed = isBypassed;
    void this.events.emit('trafficChanged', { app: this.owner });
  }

  noteIncident(kind: Trouble['kind'], text: string, shownMs: number): void {
    this.incident = { kind, text, isMild: true, until: performance.now() + shownMs };
  }

  noteRunning(): void {
    this.run ??= { startedAt: Number.NEGATIVE_INFINITY, crashes: 0 };
  }
}
