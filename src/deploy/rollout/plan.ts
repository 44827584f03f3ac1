import type { Dyno, Formation, RolloutId } from '../../model/dynos.ts';
import { dynoName, dynosOf, quantityOf } from '../../model/dynos.ts';
import type { Candidate } from '../../model/release.ts';
import { hashOfService } from '../../model/release.ts';
import type { ReleaseTask } from './release-tasks.ts';

export type RolloutStep =
  /** Runs a command once. With `keepsFiles`, what it changes becomes part of the image. */
  | { action: 'run'; task: ReleaseTask; command: string; keepsFiles?: boolean }
  /** Gets the image to where the dynos will run. */
  | { action: 'deliver' }
  /** Stops these old dynos, and waits until no container of these types runs. */
  | { action: 'stop'; dynos: Dyno[]; types: string[] }
  /** Copies files out of the stopped containers. */
  | { action: 'rescue' }
  /** Starts these dynos side by side, and checks them. */
  | { action: 'start'; dynos: Dyno[] }
  /** Runs the deployed tests. */
  | { action: 'verify' }
  /** Stores the release, and sends the traffic to its dynos. */
  | { action: 'switch' }
  /** Hands the old dynos to the supervisor, which drains and removes them. */
  | { action: 'retire' }
  /** The release is live by then, so this command cannot fail the rollout. */
  | { action: 'postdeploy'; command: string };

export interface Wanted {
  release: Candidate;
  rollout: RolloutId;
  /** The types to run. */
  types: readonly string[];
  formation: Formation;
  /** `deploy` is for new code and runs app.json's scripts too. `release` runs only the release command and the deployed tests. */
  tasks: 'deploy' | 'release' | undefined;
  /** The types whose old containers must stop before new ones start. */
  stopsFirst: readonly string[];
  /** Files have to be copied out of the old containers, which all stop for that. */
  needsRescue: boolean;
}

export interface Running {
  /** Whether the app has had a release. */
  isDeployed: boolean;
  dynos: readonly Dyno[];
  /** The dynos whose containers run and do not keep crashing. */
  working: readonly Dyno[];
  /** The running dynos that stay. */
  kept: readonly Dyno[];
  /** Whether a dyno that is added beside kept ones of its type takes their rollout's id. */
  joinsKept: boolean;
}

/** A running dyno, with the hash of the service that it runs. */
export type Hashed = Dyno & { hash: string | undefined };

/** Picks the dynos whose service has not changed, and for which the formation still has room. */
export function unchangedDynos(
  { release, formation, needsRescue }: Wanted,
  dynos: readonly Hashed[],
): Hashed[] {
  const isUnchanged = ({ type, index, hash }: Hashed): boolean =>
    index <= quantityOf(formation, type) && hash !== undefined && hash === hashOfService(release, type);
  return needsRescue ? [] : dynos.filter(isUnchanged);
}

/** All that it takes to get from what runs to what is wanted, in order. It does no I/O. */
export function planRollout(wanted: Wanted, running: Running): RolloutStep[] {
  const { tasks } = wanted.release;
  const fresh = freshDynos(wanted, running);
  const verifies = wanted.tasks !== undefined && tasks.verify.length > 0;
  const late = verifies ? workersThatWait(fresh, wanted, running) : [];
  const early = fresh.filter((dyno) => !late.includes(dyno));

  const steps = taskSteps(wanted, running, fresh);
  if (wanted.needsRescue)
    steps.push({ action: 'stop', dynos: [...running.dynos], types: typesOf(fresh) }, { action: 'rescue' });
  steps.push(...startSteps(early, wanted, running));
  if (verifies) steps.push({ action: 'verify' });
  steps.push(...startSteps(late, wanted, running), { action: 'switch' }, { action: 'retire' });
  if (wanted.tasks === 'deploy' && tasks.scripts.postdeploy)
    steps.push({ action: 'postdeploy', command: tasks.scripts.postdeploy });
  return steps;
}

function freshDynos({ rollout, types, formation }: Wanted, { kept, joinsKept }: Running): Dyno[] {
  const missing = dynosOf(rollout, types, formation).filter(
    (dyno) => !kept.some((each) => dynoName(each) === dynoName(dyno)),
  );
  if (!joinsKept) return missing;
  return missing.map((dyno) => ({
    ...dyno,
    rollout: kept.find(({ type }) => type === dyno.type)?.rollout ?? rollout,
  }));
}

/** A new worker takes real jobs from its start. So it waits for the deployed tests, if an old one can take them meanwhile. */
function workersThatWait(fresh: readonly Dyno[], wanted: Wanted, running: Running): Dyno[] {
  if (wanted.needsRescue) return [];
  const oldTypes = typesOf(running.dynos);
  const workingTypes = typesOf(running.working.filter(isWorker));
  // A type that is new may be an old one under another name. One that is broken may need the new code to pass a test.
  const isCovered = ({ type }: Dyno): boolean =>
    oldTypes.includes(type) ? workingTypes.includes(type) : workingTypes.length > 0;
  const covered = fresh.filter(isWorker).filter(isCovered);
  // The types that must not overlap all stop together, since they may share files.
  const stopsEarly = fresh.some((dyno) => !covered.includes(dyno) && mustStopFirst(dyno, wanted, running));
  return covered.filter((dyno) => !(stopsEarly && mustStopFirst(dyno, wanted, running)));
}

function mustStopFirst({ type }: Dyno, { needsRescue, stopsFirst }: Wanted, { kept }: Running): boolean {
  return !needsRescue && stopsFirst.includes(type) && !kept.some((each) => each.type === type);
}

function taskSteps(
  { release, tasks }: Wanted,
  { isDeployed }: Running,
  fresh: readonly Dyno[],
): RolloutStep[] {
  const { scripts } = release.tasks;
  const steps: RolloutStep[] = [];
  // A promoted image has the files of the predeploy script already, but the script may also migrate a database.
  if (tasks === 'deploy' && scripts.predeploy !== undefined)
    steps.push({
      action: 'run',
      task: 'predeploy',
      command: scripts.predeploy,
      keepsFiles: !release.source.promotedFrom,
    });
  if (fresh.length > 0) steps.push({ action: 'deliver' });
  if (tasks && scripts.release !== undefined)
    steps.push({ action: 'run', task: 'release', command: scripts.release });
  if (tasks === 'deploy' && !isDeployed && scripts.firstDeploy !== undefined)
    steps.push({ action: 'run', task: 'first-deploy', command: scripts.firstDeploy });
  return steps;
}

/** Types that must not overlap go last, so that they are down for as short a time as can be. */
function startSteps(dynos: readonly Dyno[], wanted: Wanted, running: Running): RolloutStep[] {
  const waiting = dynos.filter((dyno) => mustStopFirst(dyno, wanted, running));
  const overlapping = dynos.filter((dyno) => !waiting.includes(dyno));
  const types = typesOf(waiting);
  const steps: RolloutStep[] = overlapping.length > 0 ? [{ action: 'start', dynos: overlapping }] : [];
  if (waiting.length === 0) return steps;
  // The step is needed even with no old dyno of these types. One that was scaled away may still be stopping.
  steps.push({ action: 'stop', dynos: running.dynos.filter(({ type }) => types.includes(type)), types });
  return [...steps, { action: 'start', dynos: waiting }];
}

function isWorker({ type }: Dyno): boolean {
  return type !== 'web';
}

function typesOf(dynos: readonly Dyno[]): string[] {
  return [...new Set(dynos.map(({ type }) => type))];
}
