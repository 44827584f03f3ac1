import { linkDefaults } from '../../containers/app-defaults.ts';
import type { Containers, Launch } from '../../containers/containers.ts';
import type { Extensions, Rescue } from '../../containers/extensions.ts';
import type { Placement } from '../../containers/scheduler.ts';
import type { Log } from '../../host/log.ts';
import { messageOf } from '../../lib/errors.ts';
import { listed } from '../../lib/text.ts';
import type { Dyno, Formation } from '../../model/dynos.ts';
import { dynoKey, dynoName, newRolloutId } from '../../model/dynos.ts';
import { LIMITS } from '../../model/limits.ts';
import type { AppName } from '../../model/names.ts';
import type { Job, Output } from '../../model/output.ts';
import type { PortMapping } from '../../model/port-mappings.ts';
import type { Candidate, Release, WantedDyno } from '../../model/release.ts';
import { hashOfService, revisionOf } from '../../model/release.ts';
import { longestMs } from '../../model/tasks.ts';
import type { Store } from '../../store/store.ts';
import { CHECKS, listsType } from '../../supervisor/settings.ts';
import type { Supervisor } from '../../supervisor/supervisor.ts';
import type { ReleaseLock } from '../app-locks.ts';
import type { Verifier } from '../checks/verifier.ts';
import type { PendingRefs } from '../pending-refs.ts';
import type { DynoStarter, Started } from './dyno-starter.ts';
import { formationFor, typesSwitchedOn, warnOfWhatIsIdle } from './formation.ts';
import type { Hashed, RolloutStep, Wanted } from './plan.ts';
import { planRollout, unchangedDynos } from './plan.ts';
import type { ReleaseTask, ReleaseTasks } from './release-tasks.ts';
import { afterTasks } from './release-tasks.ts';
import type { Extras } from './switch.ts';
import { commitRelease } from './switch.ts';

export interface RolloutParts {
  store: Store;
  containers: Containers;
  starter: DynoStarter;
  extensions: Extensions;
  releaseTasks: ReleaseTasks;
  verifier: Verifier;
  pendingRefs: PendingRefs;
  supervisor: Supervisor;
  log: Log;
  startMs: number;
}

export interface RolloutOptions extends Extras {
  tasks?: Wanted['tasks'];
  /** The running dynos that may stay if their service has not changed. Left out, all are restarted. */
  keeps?: ((dyno: Dyno) => boolean) | undefined;
  /** In place of the stored one, and stored if all goes well. */
  formation?: Formation;
  /** In place of the app's own. The caller stores them in `alsoStore`. */
  mappings?: readonly PortMapping[];
}

/** One rollout, from its plan to its end. */
interface Attempt {
  lock: ReleaseLock;
  options: RolloutOptions;
  wanted: Wanted;
  steps: readonly RolloutStep[];
  placement: Placement;
  rescue: Rescue | undefined;
  old: readonly WantedDyno[];
  /** The steps fill in the rest as they run. */
  launch: Launch;
  ranTasks: ReleaseTask[];
  started: Started[];
  hasStoppedOld: boolean;
  /** Each function ends one reservation. */
  reservations: (() => void)[];
  release?: Release;
}

/** The one way that anything goes live. */
export class Rollout {
  constructor(private readonly parts: RolloutParts) {}

  /** A candidate becomes a new release. An existing release is restarted, and keeps its number. */
  async run(
    lock: ReleaseLock,
    release: Candidate | Release,
    options: RolloutOptions,
    job: Job,
  ): Promise<Release> {
    const attempt = await this.plan(lock, release, options, job);
    const { wanted, steps, old } = attempt;
    const fresh = steps.flatMap((step) => (step.action === 'start' ? step.dynos : []));
    attempt.reservations.push(
      this.parts.supervisor.reserve({ app: lock.app, rollout: wanted.rollout, dynos: fresh }),
    );
    try {
      for (const step of steps) await this.take(step, attempt, job);
    } catch (error) {
      await this.abandon(attempt, error, job);
      throw afterTasks(error, attempt.ranTasks);
    }
    if (options.tasks === 'deploy') {
      const types = this.parts.containers.typesOf(attempt.launch);
      warnOfWhatIsIdle(release, { types, formation: wanted.formation, before: old }, job.out);
    }
    return attempt.release as Release;
  }

  private async take(step: RolloutStep, attempt: Attempt, job: Job): Promise<unknown> {
    const { starter, verifier } = this.parts;
    const { launch, placement, started, wanted } = attempt;
    switch (step.action) {
      case 'run':
        return this.runTask(step, attempt, job);
      case 'deliver':
        attempt.launch = await placement.deliver(launch, job);
        return;
      case 'stop':
        return this.stopOld(step, attempt, job);
      case 'rescue':
        return attempt.rescue?.(job);
      case 'start':
        return started.push(...(await starter.startAll(launch, step.dynos, job)));
      case 'verify':
        return verifier.verify(
          launch,
          started,
          { rollout: wanted.rollout, isNewCode: wanted.tasks === 'deploy' },
          job,
        );
      case 'switch':
        return this.switchTraffic(attempt, job);
      case 'retire':
        endReservations(attempt);
        return placement.afterSwitch(job);
      case 'postdeploy':
        return this.runPostdeploy(step.command, launch, job);
    }
  }

  /** Asks Docker, the store and the scheduler for all that the pure plan needs. */
  private async plan(
    lock: ReleaseLock,
    release: Candidate | Release,
    options: RolloutOptions,
    job: Job,
  ): Promise<Attempt> {
    const { store, containers, extensions, supervisor } = this.parts;
    const { app } = lock;
    const { tasks, keeps = () => false } = options;
    const launch = await containers.launchOf(release, options.mappings);
    const allTypes = containers.typesOf(launch);
    const formation = formationFor(release, allTypes, options.formation, store);
    extensions.scheduler.checkFormation(app, formation);
    const rescue = await extensions.keepVolumes(app, launch.image, tasks === 'deploy', job);
    const types = typesSwitchedOn(app, allTypes, formation, store, job.out);
    const stopsFirst = types.filter((type) => listsType(store.settings.list(app, CHECKS.disabled), type));
    const wanted = {
      release,
      rollout: newRolloutId(),
      types,
      formation,
      tasks,
      stopsFirst,
      needsRescue: rescue !== undefined,
    };

    const { dynos: old = [], release: current } = store.apps.find(app) ?? {};
    const unchanged = unchangedDynos(wanted, this.withHashes(app, old.filter(keeps)));
    const placement = await extensions.scheduler.place({ release, formation, running: old, unchanged });
    const { kept, joinsKept } = placement;
    const steps = planRollout(wanted, {
      isDeployed: current !== undefined,
      dynos: old,
      working: old.filter((dyno) => supervisor.isWorking(dyno)),
      kept,
      joinsKept,
    });
    if (tasks) sayWhatLinksGive(launch, job.out);
    return {
      lock,
      options,
      wanted,
      steps,
      placement,
      rescue,
      old,
      launch,
      ranTasks: [],
      started: [],
      hasStoppedOld: false,
      reservations: [],
    };
  }

  private withHashes(app: AppName, dynos: readonly WantedDyno[]): Hashed[] {
    return dynos.map((dyno) => {
      const release = this.parts.store.releases.find(app, dyno.release);
      return { ...dyno, hash: release && hashOfService(release, dyno.type) };
    });
  }

  private async runTask(
    { task, command, keepsFiles }: Extract<RolloutStep, { action: 'run' }>,
    attempt: Attempt,
    job: Job,
  ): Promise<void> {
    const { releaseTasks } = this.parts;
    const { launch, wanted } = attempt;
    if (keepsFiles) attempt.launch = await releaseTasks.predeploy(command, launch, wanted.rollout, job);
    else await releaseTasks.run(task, command, launch, wanted.rollout, job);
    attempt.ranTasks.push(task);
  }

  /** If web stops, the app's requests wait from now until the switch. */
  private async stopOld(
    { dynos, types }: Extract<RolloutStep, { action: 'stop' }>,
    attempt: Attempt,
    { out }: Job,
  ): Promise<void> {
    const { supervisor } = this.parts;
    const { app } = attempt.lock;
    const holdsRequests = dynos.some(({ type }) => type === 'web');
    if (dynos.length > 0)
      out.step(`Stopping ${dynos.map(dynoName).join(', ')} first${holdsRequests ? '; requests wait' : ''}`);
    attempt.hasStoppedOld = true;
    attempt.reservations.push(
      supervisor.reserve({ app, dynos, holdMs: holdsRequests ? this.holdMsOf(attempt) : undefined }),
    );
    await supervisor.halt(app, types, dynos);
  }

  /** How long a request may have to wait. That is long enough for the old dynos to come back, should the new ones fail. */
  private holdMsOf({ lock, steps, placement, wanted }: Attempt): number {
    const { containers, startMs } = this.parts;
    const count = (action: RolloutStep['action']): number =>
      steps.filter((step) => step.action === action).length;
    const checks = [...wanted.release.services.values()].flatMap((service) => service.checks);
    const stoppingMs = count('stop') * (LIMITS.deploy.stopFirstDrainMs + containers.stopMs(lock.app));
    const startingMs = startMs + Math.max(0, ...checks.map(longestMs)) + placement.extraStartMs;
    const verifyingMs = count('verify') * LIMITS.deploy.verifyMs;
    const held = steps.slice(steps.findIndex(({ action }) => action === 'stop'));
    const starts = held.filter(({ action }) => action === 'start').length;
    return stoppingMs + starts * startingMs + verifyingMs + startMs;
  }

  private async switchTraffic(attempt: Attempt, job: Job): Promise<void> {
    const { starter, supervisor, log } = this.parts;
    const { lock, launch, started, options, wanted, placement, old } = attempt;
    await starter.requireAlive(launch, started, job);
    job.signal.throwIfAborted();
    const kept = old.filter((dyno) => placement.kept.some((each) => dynoKey(each) === dynoKey(dyno)));
    // Nothing waits between these two, so the database and the routes change as one.
    const release = commitRelease(
      lock,
      { ...options, launch, formation: wanted.formation, kept, started },
      this.parts,
    );
    supervisor.adopt(lock.app, started);
    attempt.release = release;
    log.info(
      { app: lock.app, release: release.number, revision: revisionOf(release.source) },
      'release is live',
    );
  }

  /** It gets a rollout id of its own. Reserving the release's id again would leave the new dynos unsupervised. */
  private async runPostdeploy(command: string, launch: Launch, job: Job): Promise<void> {
    const { releaseTasks, supervisor } = this.parts;
    const rollout = newRolloutId();
    await supervisor
      .whileReserved({ app: launch.release.app, rollout }, () =>
        releaseTasks.run('postdeploy', command, launch, rollout, job),
      )
      .catch((error) => job.out.warn(`${messageOf(error)} v${launch.number} is live all the same.`));
  }

  /** The supervisor then removes what is left of the new dynos, and starts the old ones that were stopped. */
  private async abandon(attempt: Attempt, error: unknown, job: Job): Promise<void> {
    const { started, hasStoppedOld, placement, release } = attempt;
    // The new containers are removed here, since the stopped dynos must not start again beside them.
    if (hasStoppedOld && !release)
      await Promise.all(started.map(({ containerId }) => this.parts.containers.discard(containerId)));
    endReservations(attempt);
    placement.afterFailure(error, job);
  }
}

function endReservations({ reservations }: Attempt): void {
  for (const end of reservations.splice(0).reverse()) end();
}

function sayWhatLinksGive({ release, image }: Launch, out: Output): void {
  const keys = [...linkDefaults(release, image).keys()];
  if (keys.length > 0)
    out.step(
      `The database link gives the app ${listed(keys, 'and')}, as its framework reads ${keys.length > 1 ? 'them' : 'it'}`,
    );
}
