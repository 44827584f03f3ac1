import type { Log } from '../host/log.ts';
import { BerthError, messageOf } from '../lib/errors.ts';
import { listed } from '../lib/text.ts';
import {
  checkFormation,
  type Dyno,
  dynoKey,
  dynoName,
  dynosOf,
  type Formation,
  newRolloutId,
  quantityOf,
} from '../model/dynos.ts';
import { LIMITS } from '../model/limits.ts';
import type { Job } from '../model/output.ts';
import type { PortMapping } from '../model/port-mappings.ts';
import { listsType } from '../model/properties.ts';
import { type Candidate, type Release, revisionOf, withTraits } from '../model/release.ts';
import { longestMs } from '../model/tasks.ts';
import type { Store } from '../store/store.ts';
import { linkDefaults } from '../supervisor/app-defaults.ts';
import type { Containers, Launch } from '../supervisor/containers.ts';
import type { DynoState, LiveRoutes } from '../supervisor/live-routes.ts';
import type { Scheduling } from '../supervisor/scheduling.ts';
import type { Reconciler } from '../supervisor/supervisor.ts';
import type { Verifier } from './checks/verifier.ts';
import type { DynoStarter, Started } from './dyno-starter.ts';
import type { ImageVolumes, Stranded } from './image-volumes.ts';
import { afterTasks, type ReleaseTask, type ReleaseTasks } from './release-tasks.ts';
import { warnOfWhatIsIdle } from './scale-warnings.ts';

export interface RolloutParts {
  store: Store;
  containers: Containers;
  starter: DynoStarter;
  scheduling: Scheduling;
  tasks: ReleaseTasks;
  verifier: Verifier;
  volumes: ImageVolumes;
  routes: LiveRoutes;
  reconciler: Reconciler;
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
  mappings?: readonly PortMapping[];
  /** Runs in the transaction that makes the release current. */
  alsoStore?: () => void;
}

/** The one way that anything goes live: start, check, switch. The reconciler then drains and stops the old. */
export class Rollout {
  constructor(private readonly parts: RolloutParts) {}

  /** Call it in the app's turn. Given an existing release, it restarts that one under its number. */
  async run(wanted: Candidate | Release, options: RolloutOptions, job: Job): Promise<Release> {
    const { store, containers, starter, tasks, verifier, volumes, reconciler } = this.parts;
    const { app } = wanted;
    const { scripts } = wanted.tasks;
    const rollout = newRolloutId();
    const built = await containers.launchOf(wanted, options.mappings);
    const types = containers.typesOf(built);
    const formation = this.formationOf(wanted, types, options);
    const old = store.apps.find(app)?.dynos ?? [];
    const isDeploy = options.tasks === 'deploy';
    const stranded = await volumes.keep(app, built.image, isDeploy, job);
    // Files can be copied out of containers only if all of them stop.
    const kept = old.filter(
      (dyno) =>
        stranded.length === 0 && options.keeps?.(dyno) && dyno.index <= quantityOf(formation, dyno.type),
    );
    const fresh = dynosOf(rollout, types, formation).filter(
      (dyno) => !kept.some((each) => dynoName(each) === dynoName(dyno)),
    );
    const linked = [...linkDefaults(wanted, built.image).keys()];
    if (options.tasks && linked.length > 0)
      job.out.step(
        `The database link gives the app ${listed(linked, 'and')}, as its framework reads ${linked.length > 1 ? 'them' : 'it'}`,
      );

    let launch = built;
    const ran: ReleaseTask[] = [];
    const runTask = async (task: ReleaseTask, command: string | undefined): Promise<void> => {
      await tasks.run(task, command, launch, rollout, job);
      if (command !== undefined) ran.push(task);
    };
    const goLive = async (): Promise<Release> => {
      // A promoted image has that script's files already, but the script may also migrate a database.
      if (isDeploy && wanted.source.promotedFrom) await runTask('predeploy', scripts.predeploy);
      else if (isDeploy) launch = await tasks.predeploy(built, rollout, job);
      if (launch !== built) ran.push('predeploy');
      if (fresh.length > 0)
        launch = { ...launch, clusterImage: await this.parts.scheduling.publish(launch.release, job) };
      if (options.tasks) await runTask('release', wanted.processes.get('release'));
      if (isDeploy && !store.releases.current(app)) await runTask('first-deploy', scripts.firstDeploy);
      const leaving = old.filter((dyno) => !kept.includes(dyno));
      return this.replace(launch, { leaving, kept, fresh }, stranded, job, async (started) => {
        if (options.tasks) await verifier.verify(launch, started, { rollout, isNewCode: isDeploy }, job);
        await starter.requireAlive(launch, started, job);
        job.signal.throwIfAborted();
        return this.switchTo(launch, started, kept, { ...options, formation });
      }).catch((error) => {
        this.parts.scheduling.forget(app);
        throw error;
      });
    };
    const release = await reconciler.sparing(app, [rollout], goLive).catch((error) => {
      throw afterTasks(error, ran);
    });
    if (!isDeploy) return release;
    // The release is live, so nothing from here on may fail the deploy, or keep the reconciler from its dynos.
    const after = newRolloutId();
    if (scripts.postdeploy)
      await reconciler
        .sparing(app, [after], () => tasks.run('postdeploy', scripts.postdeploy, launch, after, job))
        .catch((error) => job.out.warn(`${messageOf(error)} v${release.number} is live all the same.`));
    warnOfWhatIsIdle(wanted, { types, formation, before: old }, job.out);
    return release;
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
    const formation =
      fixed.size > 0
        ? fixed
        : (options.formation ?? (startsAlone ? new Map([...stored, [only, 1]]) : stored));
    checkFormation(formation);
    return formation;
  }

  /** Types that must not overlap go last, so that they are down for as short a time as can be. */
  private async replace(
    launch: Launch,
    { leaving: old, kept, fresh }: Record<'leaving' | 'kept' | 'fresh', readonly Dyno[]>,
    stranded: readonly Stranded[],
    job: Job,
    finish: (started: Started[]) => Promise<Release>,
  ): Promise<Release> {
    const { store, containers, starter, volumes, routes, reconciler, startMs } = this.parts;
    const { app } = launch.release;
    const disabled = store.properties.list(app, 'checks:disabled');
    const stopsFirst = ({ type }: Dyno): boolean =>
      stranded.length > 0 ||
      (listsType(disabled, type) &&
        fresh.some((dyno) => dyno.type === type) &&
        !kept.some((dyno) => dyno.type === type));
    const started = await starter.startAll(
      launch,
      fresh.filter((dyno) => !stopsFirst(dyno)),
      job,
    );
    const leaving = old.filter(stopsFirst);
    // Even with none leaving, one that was scaled away may still be stopping.
    const later = fresh.filter(stopsFirst);
    if (later.length + stranded.length === 0) return finish(started);

    const holds = leaving.some(({ type }) => type === 'web');
    return reconciler.sparing(app, leaving.map(dynoKey), async () => {
      if (leaving.length > 0)
        job.out.step(`Stopping ${leaving.map(dynoName).join(', ')} first${holds ? '; requests wait' : ''}`);
      // Long enough for the old one to come back, should the new one fail.
      const { checks, verify } = launch.release.tasks;
      const checksMs =
        Math.max(0, ...checks.map(longestMs)) + (verify.length > 0 ? LIMITS.deploy.verifyMs : 0);
      const pullMs = launch.clusterImage ? LIMITS.cluster.startMs : 0;
      if (holds)
        routes.hold(
          app,
          LIMITS.deploy.stopFirstDrainMs + containers.stopMs(app) + 2 * startMs + checksMs + pullMs,
        );
      try {
        await reconciler.halt(
          app,
          later.map(({ type }) => type),
          leaving,
        );
        await volumes.rescue(stranded, job);
        started.push(...(await starter.startAll(launch, later, job)));
        return await finish(started);
      } catch (error) {
        // The old ones may start again only when these are gone.
        await Promise.all(started.map(({ containerId }) => containers.discard(containerId)));
        throw error;
      } finally {
        routes.hold(app, undefined);
      }
    });
  }

  /** Nothing here waits, so the database and the routes change as one. */
  private switchTo(
    { release: wanted, ports }: Launch,
    started: readonly Started[],
    kept: readonly Dyno[],
    { formation, mappings, alsoStore }: RolloutOptions & { formation: Formation },
  ): Release {
    const { store, routes, reconciler, log } = this.parts;
    const { app } = wanted;
    const seen = withTraits(wanted, ...started.map(({ traits }) => traits));
    const release = store.atomically(() => {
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
      if (mappings) store.ports.replace(app, mappings);
      // A change of scale leaves config that was stored for later as it is.
      if (!('number' in wanted)) store.config.replace(app, stored.config);
      alsoStore?.();
      return stored;
    });
    routes.set(
      app,
      ...started.flatMap(({ dyno, backend }): [Dyno, DynoState][] =>
        backend ? [[dyno, { state: 'serving', backend }]] : [],
      ),
    );
    reconciler.adopt(
      app,
      started.map(({ dyno }) => dyno),
    );
    log.info({ app, release: release.number, revision: revisionOf(release.source) }, 'release is live');
    return release;
  }
}
