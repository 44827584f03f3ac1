import { lettingRollbacksIn } from '../../src/deploy/app-locks.ts';
import { createCore } from '../../src/deploy/core.ts';
import { appsFeature } from '../../src/features/apps/index.ts';
import { domainsFeature } from '../../src/features/domains/index.ts';
import { OpenFeatures } from '../../src/features/feature.ts';
import { releasesFeature } from '../../src/features/releases/index.ts';
import { savedAppsFeature } from '../../src/features/saved-apps/index.ts';
import { sleepFeature } from '../../src/features/sleep/index.ts';
import { dataDir } from '../../src/host/data-dir.ts';
import { sleep } from '../../src/lib/cancellation.ts';
import { Events } from '../../src/lib/events.ts';
import { workloadOf } from '../../src/model/services.ts';

/** No source of code makes a release of two images yet, so it arrives ready, as a promotion's does. */
function withOwnWorkerImage({ imageId, processes, tasks: declared }, workerImage) {
  const { services, tasks } = workloadOf(imageId, processes, declared);
  const worker = { ...services.get('worker'), imageId: workerImage };
  return { services: new Map([...services, ['worker', worker]]), appJson: { tasks, warnings: [] } };
}

/** The daemon's own core, with renames, promotions, automatic rollbacks, a restore's downtime and sleep. Builds only take time, and there are no files. */
export function startCore(surroundings) {
  const core = createCore({
    ...surroundings,
    dir: dataDir('/nowhere'),
    events: new Events(),
    startMs: 1000,
    shutdown: new AbortController().signal,
  });
  core.disk.requireRoom = async () => {};
  core.appBuilder.build = async (_app, { buildMs, built }, { signal }) =>
    sleep(buildMs, signal).then(() => built);
  core.apps.repository = () => ({
    exists: () => false,
    removeCheckout: async () => {},
    destroy: async () => {},
  });
  const site = { domain: 'apps.test', httpPort: 80, httpsPort: undefined };
  const features = new OpenFeatures([appsFeature, releasesFeature, savedAppsFeature, sleepFeature], {
    ...core,
    site,
  });
  const { copies } = features.partsOf(appsFeature);
  const { downtimes } = features.partsOf(savedAppsFeature);
  const { promotions } = features.partsOf(releasesFeature);
  const { announcer, routes } = features.partsOf(domainsFeature);
  announcer.announce = async () => {};
  routes.start();
  for (const job of features.jobs()) core.background.repeat(job);
  core.supervisor.start(core.background);
  core.background.repeat(core.watchdog.watching());
  core.background.repeat(core.operations.finishing());
  const { apps, deployer, locks, processes, releases, rollbacks, events } = core;
  return {
    apps,
    health: core.health,
    push(app, { buildMs, workerImage, ...built }, job) {
      const source = { kind: 'git-push', commit: built.imageId, branch: 'master' };
      const code = workerImage
        ? { source, ...withOwnWorkerImage(built, workerImage) }
        : { source, build: { buildMs, built }, appJson: { tasks: built.tasks, warnings: [] } };
      return apps.withLock(app, job, (lock) =>
        deployer.deploy(lock, { label: 'push', fetch: async () => code }, job),
      );
    },
    changeConfig: (app, edit, restart, job) =>
      apps.withLock(app, job, (lock) => releases.changeConfig(lock, edit, { restart }, job)),
    rollBack: (app, codeOnly, job) => rollbacks.rollBack(app, undefined, { codeOnly }, job),
    scale: (app, counts, job) => processes.scale(app, counts, { deploy: true }, job),
    restart: (app, job) => apps.withLock(app, job, (lock) => releases.restart(lock, job)),
    stop: (app, job) => processes.stop(app, job),
    rename: (from, to, job) => copies.rename(from, to, { deploy: true }, job),
    promote: (from, to, job) => promotions.promote(from, to, job),
    // These two take their locks as the real ones do, and then only take time in place of copying files.
    backUp: (names, ms, job) =>
      locks.holdAll(names, job, (held) =>
        lettingRollbacksIn([...held.values()], () => sleep(ms, job.signal)),
      ),
    restore: (names, ms, job) =>
      downtimes.during({ title: 'The restore', apps: names }, job, (downtime) =>
        locks.holdAll(names, job, async () => {
          await downtime.stop(names);
          await sleep(ms, job.signal);
        }),
      ),
    wake: (app) => events.emit('wakeRequested', { app }),
  };
}
