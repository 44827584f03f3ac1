import { dataDir } from '../../src/host/data-dir.ts';
import { sleep } from '../../src/lib/cancellation.ts';
import { Domains } from '../../src/supervisor/domains.ts';
import { LiveRoutes } from '../../src/supervisor/live-routes.ts';
import { runningParts } from '../../src/wiring.ts';

/** The daemon's own core. Only builds, the disk and the ways in are left out. */
export function startCore({ store, runtime, router, log }) {
  const site = { domain: 'apps.test', httpPort: 80, httpsPort: undefined };
  const startMs = 1000;
  const routes = new LiveRoutes({ store, router, site, startMs, ownHostnames: () => [] });
  const domains = new Domains(store, routes, site);
  routes.publish();
  const shutdown = new AbortController().signal;
  const core = runningParts({
    dir: dataDir('/nowhere'),
    store,
    runtime,
    router,
    routes,
    domains,
    log,
    startMs,
    shutdown,
  });
  core.disk.requireRoom = async () => {};
  void core.reconciler.followEngine();
  const { apps, deployer } = core;
  return {
    apps,
    push: (app, { buildMs, ...code }, outer) =>
      apps.change(app, outer, () =>
        deployer.deploy(app, 'push', outer, async (job) => {
          const config = deployer.configFor(app, { tasks: code.tasks, warnings: [] }, job);
          await sleep(buildMs, job.signal);
          return { ...code, config, source: { kind: 'git-push', commit: code.imageId, branch: 'master' } };
        }),
      ),
    changeConfig: (app, edit, restart, job) => deployer.changeConfig(app, edit, { restart }, job),
    rollBack: (app, codeOnly, job) => core.rollbacks.rollBack(app, undefined, { codeOnly }, job),
    scale: (app, counts, job) => core.processes.scale(app, counts, { deploy: true }, job),
    restart: (app, job) => apps.change(app, job, () => deployer.restart(app, job)),
    stop: (app, job) => core.processes.stop(app, job),
  };
}
