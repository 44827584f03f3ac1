import { linkDefaults } from '../containers/app-defaults.ts';
import type { Containers, Launch } from '../containers/containers.ts';
import type { Extensions, Rescue } from '../containers/extensions.ts';
import type { Placement } from '../containers/scheduler.ts';
import { PS } from '../containers/settings.ts';
import type { Log } from '../host/log.ts';
import { BerthError, messageOf } from '../lib/errors.ts';
import { listed } from '../lib/text.ts';
import type { Config } from '../model/config.ts';
import type { RolloutId } from '../model/dynos.ts';
import { type Dyno, dynoName, dynosOf, type Formation, newRolloutId, quantityOf } from '../model/dynos.ts';
import { LIMITS } from '../model/limits.ts';
import type { AppName } from '../model/names.ts';
import type { Job } from '../model/output.ts';
import type { PortMapping } from '../model/port-mappings.ts';
import { type Candidate, type Release, revisionOf, withTraits } from '../model/release.ts';
import { longestMs } from '../model/tasks.ts';
import type { Store } from '../store/store.ts';
import { CHECKS, listsType } from '../supervisor/settings.ts';
import type { Supervisor } from '../supervisor/supervisor.ts';
import type { ReleaseLock } from './app-locks.ts';
import type { Verifier } from './checks/verifier.ts';
import type { CodeOrigin } from './code.ts';
import type { DynoStarter, Started } from './dyno-starter.ts';
import type { PendingRefs } from './pending-refs.ts';
import { afterTasks, type ReleaseTask, type ReleaseTasks } from './release-tasks.ts';
import { warnOfWhatIsIdle } from './scale-warnings.ts';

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

export interface RolloutOptions {
  /** `deploy` is for new code and runs app.json's scripts too. `release` runs only the release command and the deployed tests. */
  tasks?: 'deploy' | 'release' | undefined;
  /** Of the dynos that run now, those that stay. Only for a release that is already current. */
  keeps?: ((dyno: Dyno) => boolean) | undefined;
  /** In place of the stored ones, and stored if all goes well. */
  formation?: Formation;
  /** In place of the app's own. The caller stores them in `alsoStore`. */
  mappings?: readonly PortMapping[];
  /** Runs in the transaction that makes the release current. */
  alsoStore?(): void;
  /** To store, where that is not just the release's own config. */
  storedConfig?: Config;
  origin?: CodeOrigin;
}

/** What a rollout will do to an app's dynos. */
interface Plan {
  rollout: RolloutId;
  types: readonly string[];
  formation: Formation;
  old: readonly Dyno[];
  kept: readonly Dyno[];
  fresh: readonly Dyno[];
  rescue: Rescue | undefined;
  placement: Placement;
}

/** The one way that anything goes live. The supervisor then drains and stops the old containers. */
export class Rollout {
  constructor(private readonly parts: RolloutParts) {}

  /** Given an existing release, it restarts that one under its number. */
  async run(
    lock: ReleaseLock,
    wanted: Candidate | Release,
    options: RolloutOptions,
    job: Job,
  ): Promise<Release> {
    const { containers, starter, verifier, supervisor, log } = this.parts;
    const { app } = lock;
    const isNewCode = options.tasks === 'deploy';
    let launch = await containers.launchOf(wanted, options.mappings);
    const plan = await this.plan(launch, options, job);
    const { rollout } = plan;
    const ran: ReleaseTask[] = [];

    const steps = async (): Promise<Release> => {
      launch = await this.runTasks(launch, plan, options, ran, job);
      // Types that must not overlap go last, so that they are down for as short a time as can be.
      const stopsFirst = this.whichStopFirst(app, plan);
      const started = await starter.startAll(
        launch,
        plan.fresh.filter((dyno) => !stopsFirst(dyno)),
        job,
      );
      return this.withOldStopped(launch, plan, stopsFirst, started, job, async () => {
        await plan.rescue?.(job);
        started.push(...(await starter.startAll(launch, plan.fresh.filter(stopsFirst), job)));
        if (options.tasks) await verifier.verify(launch, started, { rollout, isNewCode }, job);
        await starter.requireAlive(launch, started, job);
        job.signal.throwIfAborted();
        // Nothing waits between these two, so the database and the routes change as one.
        const release = this.commit(lock, launch, started, plan, options);
        supervisor.adopt(app, started);
        log.info({ app, release: release.number, revision: revisionOf(release.source) }, 'release is live');
        return release;
      });
    };
    const added = plan.fresh.filter((dyno) => dyno.rollout !== rollout);
    const release = await supervisor.reserve({ app, rollout, dynos: added }, steps).catch((error) => {
      plan.placement.afterFailure(error, job);
      throw afterTasks(error, ran);
    });
    await plan.placement.afterSwitch(job);
    if (isNewCode) {
      await this.runPostdeploy(launch, release, job);
      warnOfWhatIsIdle(wanted, { ...plan, before: plan.old }, job.out);
    }
    return release;
  }

  private async plan(launch: Launch, options: RolloutOptions, job: Job): Promise<Plan> {
    const { store, containers, extensions } = this.parts;
    const { release, image } = launch;
    const rollout = newRolloutId();
    const types = containers.typesOf(launch);
    const formation = this.formationOf(release, types, options);
    extensions.scheduler.checkFormation(release.app, formation);
    const old = store.apps.find(release.app)?.dynos ?? [];
    const rescue = await extensions.keepVolumes(release.app, image, options.tasks === 'deploy', job);
    // Files can be copied out of containers only if all of them stop.
    const unchanged = old.filter(
      (dyno) => !rescue && options.keeps?.(dyno) && dyno.index <= quantityOf(formation, dyno.type),
    );
    const placement = await extensions.scheduler.place({ release, formation, running: old, unchanged });
    const { kept } = placement;
    const rolloutOf = ({ type }: Dyno): RolloutId =>
      (placement.joinsKept && kept.find((each) => each.type === type)?.rollout) || rollout;
    const fresh = this.withoutWhatIsOff(release.app, dynosOf(rollout, types, formation), job)
      .filter((dyno) => !kept.some((each) => dynoName(each) === dynoName(dyno)))
      .map((dyno) => ({ ...dyno, rollout: rolloutOf(dyno) }));
    const linked = [...linkDefaults(release, image).keys()];
    if (options.tasks && linked.length > 0)
      job.out.step(
        `The database link gives the app ${listed(linked, 'and')}, as its framework reads ${linked.length > 1 ? 'them' : 'it'}`,
      );
    return { rollout, types, formation, old, kept, fresh, rescue, placement };
  }

  private withoutWhatIsOff(app: AppName, dynos: readonly Dyno[], { out }: Job): readonly Dyno[] {
    const workers = [...new Set(dynos.map(({ type }) => type))].filter((type) => type !== 'web');
    if (workers.length === 0 || this.parts.store.settings.computed(app, PS.workersAndCron) === 'on')
      return dynos;
    out.warn(
      `${listed(workers, 'and')} is not started until you run: ${out.program} ps:set ${app} workers-and-cron on`,
    );
    return dynos.filter(({ type }) => type === 'web');
  }

  private formationOf(
    { app, tasks }: Candidate,
    types: readonly string[],
    options: RolloutOptions,
  ): Formation {
    const fixed = new Map(tasks.formation);
    const unknown = [...fixed].find(([type, quantity]) => quantity > 0 && !types.includes(type));
    if (unknown) {
      throw new BerthError(`The formation in app.json has ${unknown[0]}, and the Procfile does not.`, {
        advice: 'Add it to the one or take it out of the other, commit, and push again.',
      });
    }
    const stored = this.parts.store.dynos.formation(app);
    // A new app whose only process is a worker is there to run it.
    const [only = 'web'] = types;
    const startsAlone =
      types.length === 1 && only !== 'web' && !stored.has(only) && !this.parts.store.releases.current(app);
    return fixed.size > 0
      ? fixed
      : (options.formation ?? (startsAlone ? new Map([...stored, [only, 1]]) : stored));
  }

  /** Each task that has run is added to `ran`. Resolves to what the dynos are to be started from. */
  private async runTasks(
    built: Launch,
    { rollout, fresh, placement }: Plan,
    { tasks }: RolloutOptions,
    ran: ReleaseTask[],
    job: Job,
  ): Promise<Launch> {
    const { store, releaseTasks } = this.parts;
    const {
      app,
      source,
      processes,
      tasks: { scripts },
    } = built.release;
    let launch = built;
    const run = async (task: ReleaseTask, command: string | undefined): Promise<void> => {
      await releaseTasks.run(task, command, launch, rollout, job);
      if (command !== undefined) ran.push(task);
    };
    // A promoted image has that script's files already, but the script may also migrate a database.
    if (tasks === 'deploy' && source.promotedFrom) await run('predeploy', scripts.predeploy);
    else if (tasks === 'deploy') launch = await releaseTasks.predeploy(built, rollout, job);
    if (launch !== built) ran.push('predeploy');
    if (fresh.length > 0) launch = await placement.deliver(launch, job);
    if (tasks) await run('release', processes.get('release'));
    if (tasks === 'deploy' && !store.releases.current(app)) await run('first-deploy', scripts.firstDeploy);
    return launch;
  }

  private whichStopFirst(app: AppName, { kept, fresh, rescue }: Plan): (dyno: Dyno) => boolean {
    const disabled = this.parts.store.settings.list(app, CHECKS.disabled);
    return ({ type }) =>
      rescue !== undefined ||
      (listsType(disabled, type) &&
        fresh.some((dyno) => dyno.type === type) &&
        !kept.some((dyno) => dyno.type === type));
  }

  /** Stops the old dynos that must not overlap with new ones, if there are any, and holds requests while `work` runs. */
  private async withOldStopped(
    { release }: Launch,
    { old, kept, fresh, rescue, placement }: Plan,
    stopsFirst: (dyno: Dyno) => boolean,
    started: readonly Started[],
    job: Job,
    work: () => Promise<Release>,
  ): Promise<Release> {
    const { containers, supervisor, startMs } = this.parts;
    const { app, tasks } = release;
    const dynos = old.filter((dyno) => !kept.includes(dyno) && stopsFirst(dyno));
    // Even with none of those, one that was scaled away may still be stopping.
    const types = fresh.filter(stopsFirst).map(({ type }) => type);
    if (types.length === 0 && !rescue) return work();

    const holds = dynos.some(({ type }) => type === 'web');
    if (dynos.length > 0)
      job.out.step(`Stopping ${dynos.map(dynoName).join(', ')} first${holds ? '; requests wait' : ''}`);
    const checksMs =
      Math.max(0, ...tasks.checks.map(longestMs)) + (tasks.verify.length > 0 ? LIMITS.deploy.verifyMs : 0);
    const pullMs = placement.extraStartMs;
    // Long enough for the old one to come back, should the new one fail.
    const holdMs = LIMITS.deploy.stopFirstDrainMs + containers.stopMs(app) + 2 * startMs + checksMs + pullMs;
    return supervisor.reserve({ app, dynos, holdMs: holds ? holdMs : undefined }, async () => {
      try {
        await supervisor.halt(app, types, dynos);
        return await work();
      } catch (error) {
        // The old ones may start again only when these are gone.
        await Promise.all(started.map(({ containerId }) => containers.discard(containerId)));
        throw error;
      }
    });
  }

  /** A release is stored and numbered only here, so a failure before it leaves nothing to undo. */
  private commit(
    lock: ReleaseLock,
    { release: wanted, ports }: Launch,
    started: readonly Started[],
    { kept, formation }: Plan,
    { alsoStore, storedConfig, origin }: RolloutOptions,
  ): Release {
    const { store, pendingRefs } = this.parts;
    const { app } = lock;
    const seen = withTraits(wanted, ...started.map(({ traits }) => traits));
    return store.atomically(() => {
      const current = store.releases.current(app);
      const startedWeb = started.find(({ dyno }) => dyno.type === 'web');
      const port = startedWeb ? (startedWeb.backend?.port ?? ports.main) : (current?.port ?? ports.main);
      const isSame = 'number' in wanted && current;
      const stored =
        isSame && current.port === port
          ? current
          : store.releases.add(isSame ? { ...seen, reason: `port ${port}` } : seen, port);
      store.apps.setCurrent(app, stored.number);
      store.dynos.replace(app, [...kept, ...started.map(({ dyno }) => dyno)]);
      store.dynos.setFormation(app, formation);
      alsoStore?.();
      // A change of scale leaves config that was stored for later as it is.
      if (storedConfig || !('number' in wanted)) store.config.replace(app, storedConfig ?? stored.config);
      if (!origin) return stored;
      store.followed.set(app, origin.followed);
      pendingRefs.note(lock, origin);
      origin.alsoStore?.();
      return stored;
    });
  }

  /** The release is live, so this cannot fail the deploy. Its rollout id is its own, or the new dynos would go unsupervised. */
  private async runPostdeploy(launch: Launch, { app, number, tasks }: Release, job: Job): Promise<void> {
    const { releaseTasks, supervisor } = this.parts;
    const rollout = newRolloutId();
    if (tasks.scripts.postdeploy)
      await supervisor
        .reserve({ app, rollout }, () =>
          releaseTasks.run('postdeploy', tasks.scripts.postdeploy, launch, rollout, job),
        )
        .catch((error) => job.out.warn(`${messageOf(error)} v${number} is live all the same.`));
  }
}
