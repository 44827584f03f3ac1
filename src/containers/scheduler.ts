import type { Dyno, Formation } from '../model/dynos.ts';
import type { AppName } from '../model/names.ts';
import type { Job } from '../model/output.ts';
import type { Candidate, Release } from '../model/release.ts';
import type { Container } from '../runtime/runtime.ts';
import type { Launch } from './containers.ts';

/** What a rollout would do to an app's dynos, before a scheduler has had its say. */
export interface Proposal {
  release: Candidate;
  formation: Formation;
  running: readonly Dyno[];
  /** Those of the running dynos that need no new container. */
  unchanged: readonly Dyno[];
}

/** How a scheduler takes part in one rollout. */
export interface Placement {
  /** Those of the unchanged dynos that can stay. */
  kept: readonly Dyno[];
  /** Whether a dyno that is added beside kept ones of its type joins their group, and so has their rollout's id. */
  joinsKept: boolean;
  /** How much longer a start may take than on this server. */
  extraStartMs: number;
  /** Gets the image to where the dynos will run. Resolves to what they are started from. */
  deliver(launch: Launch, job: Job): Promise<Launch>;
  afterSwitch(job: Job): Promise<void>;
  afterFailure(error: unknown, job: Job): void;
}

/** A dyno that is wanted and does not run. */
export interface Restart {
  release: Release;
  dyno: Dyno;
  /** Its container, if that is still there. */
  found: Container | undefined;
  /** Called when the start begins, which may be after a wait. */
  onStart(): void;
}

export interface Ending {
  policy: string;
  exitCode: number;
  /** The earlier ends in a row that each came soon after a start. */
  crashes: number;
  isRestarting: boolean;
}

/** Decides where dynos run, and starts and stops them there. */
export interface Scheduler {
  /** Throws if the app cannot have that many dynos. */
  checkFormation(app: AppName, formation: Formation): void;
  place(proposal: Proposal): Promise<Placement>;
  /** Whether a container that has ended by itself is started again. */
  mayRestart(container: Container, ending: Ending): boolean;
  /** Resolves to the id of the container that now runs. */
  restart(restart: Restart, signal: AbortSignal): Promise<string>;
  /** Gives a container that is about to be removed its time to exit. */
  stopForRemoval(container: Container, graceMs: number): Promise<void>;
  /** Replaces a container's whole group. Returns undefined for a container that the supervisor can replace by itself. */
  replaceGroup(app: AppName, container: Container): Promise<unknown> | undefined;
}
