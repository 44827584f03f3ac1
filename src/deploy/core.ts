import { DockerCli } from '../build/docker-cli.ts';
import { ImageBuilder } from '../build/image-builder.ts';
import { buildsAtOnce } from '../build/restraint.ts';
import { Registries } from '../fetch/registry.ts';
import { GitRemotes } from '../git/remotes.ts';
import { Background } from '../host/background.ts';
import type { DataDir } from '../host/data-dir.ts';
import type { Log } from '../host/log.ts';
import { bytesIn } from '../lib/amounts.ts';
import { Slots } from '../lib/slots.ts';
import type { DaemonEvents } from '../model/events.ts';
import type { AppProxy } from '../proxy/routes.ts';
import type { ClusterRuntime } from '../runtime/runtime.ts';
import type { Store } from '../store/store.ts';
import { AppLogs } from '../supervisor/app-logs.ts';
import { Containers } from '../supervisor/containers.ts';
import type { Site } from '../supervisor/domains.ts';
import { Domains } from '../supervisor/domains.ts';
import { Health } from '../supervisor/health.ts';
import { LiveRoutes } from '../supervisor/live-routes.ts';
import { Networks } from '../supervisor/networks.ts';
import { Restarts } from '../supervisor/restarts.ts';
import { Scheduling } from '../supervisor/scheduling.ts';
import { Storage } from '../supervisor/storage.ts';
import { Supervisor } from '../supervisor/supervisor.ts';
import { Watchdog } from '../supervisor/watchdog.ts';
import { AppLocks } from './app-locks.ts';
import { Apps } from './apps.ts';
import { AppBuilder } from './building/app-builder.ts';
import { AppImages } from './building/app-images.ts';
import { BaseImages } from './building/base-images.ts';
import { BuildRecords } from './building/build-records.ts';
import { Announcer } from './checks/announcer.ts';
import { TestGate } from './checks/test-gate.ts';
import { Verifier } from './checks/verifier.ts';
import { CommitDeploys } from './commits.ts';
import { Deployer } from './deploy.ts';
import { Disk } from './disk.ts';
import { DynoStarter } from './dyno-starter.ts';
import { ImageVolumes } from './image-volumes.ts';
import { Operations } from './operations.ts';
import { PendingRefs } from './pending-refs.ts';
import { Processes } from './processes.ts';
import { ReleaseTasks } from './release-tasks.ts';
import { Releases } from './releases.ts';
import { Rollbacks } from './rollbacks.ts';
import { Rollout } from './rollout.ts';
import { Trash } from './trash.ts';

/** What the core needs from outside: the daemon gives it the real ones, and the simulation its own. */
export interface Surroundings {
  dir: DataDir;
  store: Store;
  runtime: ClusterRuntime;
  proxy: AppProxy;
  events: DaemonEvents;
  site: Site;
  /** The address that Berth listens on, if it is not every one. */
  bind: string | undefined;
  startMs: number;
  log: Log;
  /** Aborts when the daemon stops. */
  shutdown: AbortSignal;
}

/** What builds and runs apps. It knows no feature. */
export interface Core extends Surroundings {
  announcer: Announcer;
  appBuilder: AppBuilder;
  appImages: AppImages;
  apps: Apps;
  background: Background;
  builder: ImageBuilder;
  builds: BuildRecords;
  buildSlots: Slots;
  cli: DockerCli;
  commits: CommitDeploys;
  containers: Containers;
  deployer: Deployer;
  disk: Disk;
  domains: Domains;
  health: Health;
  installation: string;
  locks: AppLocks;
  logs: AppLogs;
  networks: Networks;
  operations: Operations;
  pendingRefs: PendingRefs;
  processes: Processes;
  registries: Registries;
  releases: Releases;
  releaseTasks: ReleaseTasks;
  remotes: GitRemotes;
  rollbacks: Rollbacks;
  routes: LiveRoutes;
  scheduling: Scheduling;
  storage: Storage;
  supervisor: Supervisor;
  trash: Trash;
  volumes: ImageVolumes;
  watchdog: Watchdog;
}

/** Each part is made from those above it, so there is no circle among them. */
export function createCore(surroundings: Surroundings): Core {
  const { dir, store, runtime, proxy, events, site, bind, startMs, log, shutdown } = surroundings;
  const { images } = runtime;
  const installation = store.settings.installationId();
  const background = new Background(log, shutdown);
  const cli = new DockerCli(dir);
  const registries = new Registries(cli, images, store.settings);

  const logs = new AppLogs({ dir, store, runtime, shutdown });
  const storage = new Storage(dir, store, runtime);
  const networks = new Networks(store, runtime);
  const containers = new Containers({ store, runtime, storage, networks, events });
  const scheduling = new Scheduling({ store, runtime, registries, networks });
  const restarts = new Restarts({ store, runtime, containers, logs, networks, scheduling, events, log });
  const supervisor = new Supervisor({
    store,
    runtime,
    containers,
    restarts,
    logs,
    proxy,
    events,
    log,
    shutdown,
  });
  const domains = new Domains(store, site);
  domains.followDomainChange();
  const routes = new LiveRoutes({ store, supervisor, domains, proxy, events, startMs });
  const watchdog = new Watchdog({ store, runtime, supervisor, proxy, startMs, log, shutdown });
  const health = new Health({ runtime, supervisor, watchdog });

  const appImages = new AppImages(store, images, registries);
  const buildSlots = new Slots(
    () => store.properties.computed(undefined, 'builder:max-builds') ?? buildsAtOnce(),
  );
  const baseImages = new BaseImages(images, registries);
  const keepBase = baseImages.keep.bind(baseImages);
  const salt = store.settings.buildSalt();
  const maxBytes = (): number =>
    bytesIn(store.properties.computed(undefined, 'builder:max-memory') ?? '') ?? 0;
  const { tools } = runtime;
  const builder = new ImageBuilder({
    images,
    keepBase,
    cli,
    tools,
    slots: buildSlots,
    maxBytes,
    installation,
    salt,
  });
  const appBuilder = new AppBuilder(
    store,
    builder,
    appImages,
    new TestGate(store.testResults, builder),
    images,
  );
  const builds = new BuildRecords(store.builds);

  const locks = new AppLocks();
  const trash = new Trash({ dir, store, tools, events, shutdown });
  const apps = new Apps({ dir, store, runtime, locks, domains, routes, supervisor, trash });
  const starter = new DynoStarter({ store, runtime, containers, networks, logs, startMs });
  const releaseTasks = new ReleaseTasks(runtime, containers, logs, shutdown);
  const verifier = new Verifier(store, runtime, containers);
  const volumes = new ImageVolumes({ store, runtime, storage });
  const pendingRefs = new PendingRefs({ store, apps, log });
  const rollout = new Rollout({
    store,
    containers,
    starter,
    scheduling,
    releaseTasks,
    verifier,
    volumes,
    pendingRefs,
    supervisor,
    routes,
    log,
    startMs,
  });
  const releases = new Releases({ store, apps, rollout, images });
  const disk = new Disk({ dir, store, images, locks, log, trash });
  const deployer = new Deployer({ store, apps, appBuilder, builds, disk, images, releases, rollout, events });
  const remotes = new GitRemotes(dir, () => store.credentials.of(undefined, 'git'));
  return {
    ...surroundings,
    ...{ appBuilder, appImages, apps, background, builder, builds, buildSlots, cli, containers, deployer },
    ...{ disk, domains, health, installation, locks, logs, networks, pendingRefs, registries, releases },
    ...{ releaseTasks, remotes, routes, scheduling, storage, supervisor, volumes, watchdog },
    trash,
    operations: new Operations(store, shutdown),
    announcer: new Announcer({ store, domains, routes, bind }),
    commits: new CommitDeploys({ store, apps, appBuilder, deployer, remotes }),
    processes: new Processes({
      store,
      runtime,
      apps,
      containers,
      releases,
      starter,
      routes,
      scheduling,
      supervisor,
    }),
    rollbacks: new Rollbacks({ store, apps, builds, locks, releases }),
  };
}
