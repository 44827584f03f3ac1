import { DockerCli } from '../build/docker-cli.ts';
import { ImageBuilder } from '../build/image-builder.ts';
import { buildsAtOnce } from '../build/restraint.ts';
import { AppLogs } from '../containers/app-logs.ts';
import { Containers } from '../containers/containers.ts';
import type { Extensions } from '../containers/extensions.ts';
import { DEFAULT_EXTENSIONS } from '../containers/extensions.ts';
import { LocalScheduler } from '../containers/local-scheduler.ts';
import type { Scheduler } from '../containers/scheduler.ts';
import { DOCKER_LOCAL, LOGS, PS } from '../containers/settings.ts';
import { Registries } from '../fetch/registry.ts';
import { GitRemotes } from '../git/remotes.ts';
import { Background } from '../host/background.ts';
import type { DataDir } from '../host/data-dir.ts';
import type { Log } from '../host/log.ts';
import { bytesIn } from '../lib/amounts.ts';
import { Slots } from '../lib/slots.ts';
import type { DaemonEvents } from '../model/events.ts';
import type { AppProxy } from '../proxy/routes.ts';
import type { Runtime } from '../runtime/runtime.ts';
import type { Store } from '../store/store.ts';
import { Health } from '../supervisor/health.ts';
import { Restarts } from '../supervisor/restarts.ts';
import { CHECKS } from '../supervisor/settings.ts';
import { Supervisor } from '../supervisor/supervisor.ts';
import { Watchdog } from '../supervisor/watchdog.ts';
import { AppLocks } from './app-locks.ts';
import { Apps } from './apps.ts';
import { AppBuilder } from './building/app-builder.ts';
import { AppImages } from './building/app-images.ts';
import { BaseImages } from './building/base-images.ts';
import { BuildRecords } from './building/build-records.ts';
import { APP_JSON, BUILDER, BUILDER_DOCKERFILE, BUILDER_PACK, BUILDPACKS } from './building/settings.ts';
import { TestGate } from './checks/test-gate.ts';
import { Verifier } from './checks/verifier.ts';
import { CommitDeploys } from './commits.ts';
import { Deployer } from './deploy.ts';
import { Disk } from './disk.ts';
import { Operations } from './operations.ts';
import { PendingRefs } from './pending-refs.ts';
import { Processes } from './processes.ts';
import { Releases } from './releases.ts';
import { Rollbacks } from './rollbacks.ts';
import { DynoStarter } from './rollout/dyno-starter.ts';
import { ReleaseTasks } from './rollout/release-tasks.ts';
import { Rollout } from './rollout/rollout.ts';
import { DISK, GIT, THROWAWAY } from './settings.ts';
import { Trash } from './trash.ts';

/** What the core needs from outside: the daemon gives it the real ones, and the simulation its own. */
export interface Surroundings {
  dir: DataDir;
  store: Store;
  runtime: Runtime;
  proxy: AppProxy;
  events: DaemonEvents;
  startMs: number;
  log: Log;
  /** Aborts when the daemon stops. */
  shutdown: AbortSignal;
}

/** What builds and runs apps. It knows no feature. */
export interface Core extends Surroundings {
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
  extensions: Extensions;
  health: Health;
  installation: string;
  localScheduler: Scheduler;
  locks: AppLocks;
  logs: AppLogs;
  operations: Operations;
  pendingRefs: PendingRefs;
  processes: Processes;
  registries: Registries;
  releases: Releases;
  releaseTasks: ReleaseTasks;
  remotes: GitRemotes;
  rollbacks: Rollbacks;
  supervisor: Supervisor;
  trash: Trash;
  watchdog: Watchdog;
}

export const CORE_SETTINGS = [
  APP_JSON,
  BUILDER,
  BUILDER_DOCKERFILE,
  BUILDER_PACK,
  BUILDPACKS,
  CHECKS,
  DISK,
  DOCKER_LOCAL,
  GIT,
  LOGS,
  PS,
  { THROWAWAY },
];

/** Each part is made from those above it, so there is no circle among them. */
export function createCore(surroundings: Surroundings): Core {
  const { dir, store, runtime, proxy, events, startMs, log, shutdown } = surroundings;
  const { images, tools } = runtime;
  store.lifecycles.declare([], CORE_SETTINGS);
  const installation = store.server.installationId();
  const background = new Background(log, shutdown);
  const extensions = { ...DEFAULT_EXTENSIONS } as Extensions;

  const logs = new AppLogs({ dir, store, runtime, shutdown });
  const containers = new Containers({ store, runtime, extensions, events });
  const localScheduler = new LocalScheduler({ runtime, containers, logs });
  extensions.scheduler = localScheduler;
  const restarts = new Restarts({ store, runtime, extensions, events, log });
  const supervisor = new Supervisor({
    store,
    runtime,
    containers,
    extensions,
    restarts,
    logs,
    proxy,
    events,
    log,
    shutdown,
  });
  const watchdog = new Watchdog({ store, runtime, extensions, supervisor, proxy, startMs, log, shutdown });
  const health = new Health({ runtime, supervisor, watchdog });

  const cli = new DockerCli(dir);
  const registries = new Registries(cli, images, store.pulls);
  const appImages = new AppImages(store, images, registries);
  const baseImages = new BaseImages(images, registries);
  const buildSlots = new Slots(() => store.settings.computed(undefined, BUILDER.maxBuilds) ?? buildsAtOnce());
  const builder = new ImageBuilder({
    images,
    keepBase: baseImages.keep.bind(baseImages),
    cli,
    tools,
    slots: buildSlots,
    maxBytes: () => bytesIn(store.settings.computed(undefined, BUILDER.maxMemory) ?? '') ?? 0,
    installation,
    salt: store.server.buildSalt(),
  });
  const gate = new TestGate(store.testResults, builder);
  const appBuilder = new AppBuilder(store, builder, appImages, gate, images, extensions);
  const builds = new BuildRecords(store.builds);

  const locks = new AppLocks(store);
  const trash = new Trash({ dir, store, tools, events, shutdown });
  const apps = new Apps({ dir, store, runtime, locks, extensions, events, supervisor, trash, startMs });
  const starter = new DynoStarter({ store, runtime, containers, extensions, logs, startMs });
  const releaseTasks = new ReleaseTasks(runtime, containers, logs, shutdown);
  const verifier = new Verifier(extensions, runtime, containers);
  const pendingRefs = new PendingRefs({ store, apps, log });
  const rollout = new Rollout({
    store,
    containers,
    starter,
    extensions,
    releaseTasks,
    verifier,
    pendingRefs,
    supervisor,
    log,
    startMs,
  });
  const releases = new Releases({ store, apps, rollout, images });
  const disk = new Disk({ dir, store, images, locks, log, trash });
  const deployer = new Deployer({ store, apps, appBuilder, builds, disk, images, releases, rollout, events });
  const remotes = new GitRemotes(dir, () => store.credentials.of(undefined, 'git'));
  return {
    ...surroundings,
    appBuilder,
    appImages,
    apps,
    background,
    builder,
    builds,
    buildSlots,
    cli,
    commits: new CommitDeploys({ store, apps, appBuilder, deployer, remotes }),
    containers,
    deployer,
    disk,
    extensions,
    health,
    installation,
    localScheduler,
    locks,
    logs,
    operations: new Operations(store, shutdown),
    pendingRefs,
    processes: new Processes({ store, runtime, apps, containers, extensions, releases, starter, supervisor }),
    registries,
    releases,
    releaseTasks,
    remotes,
    rollbacks: new Rollbacks({ store, apps, builds, locks, releases }),
    supervisor,
    trash,
    watchdog,
  };
}
