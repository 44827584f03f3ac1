import type { DockerCli } from './build/docker-cli.ts';
import { ImageBuilder } from './build/image-builder.ts';
import type { Parts } from './commands/command.ts';
import { AppQueue } from './deploy/app-locks.ts';
import { Apps } from './deploy/apps.ts';
import { AppBuilder } from './deploy/building/app-builder.ts';
import { AppImages } from './deploy/building/app-images.ts';
import { BaseImages } from './deploy/building/base-images.ts';
import { BuildRecords } from './deploy/building/build-records.ts';
import type { Announcer } from './deploy/checks/announcer.ts';
import { TestGate } from './deploy/checks/test-gate.ts';
import { Verifier } from './deploy/checks/verifier.ts';
import { Deployer } from './deploy/deploy.ts';
import { Disk } from './deploy/disk.ts';
import { DynoStarter } from './deploy/dyno-starter.ts';
import { ImageVolumes } from './deploy/image-volumes.ts';
import { Processes } from './deploy/processes.ts';
import { ReleaseTasks } from './deploy/release-tasks.ts';
import { Rollbacks } from './deploy/rollbacks.ts';
import { Rollout } from './deploy/rollout.ts';
import { ArchiveDeploys } from './deploy/sources/archives.ts';
import { ArtifactDeploys } from './deploy/sources/artifacts.ts';
import { CommitDeploys } from './deploy/sources/commits.ts';
import { ImageDeploys } from './deploy/sources/images.ts';
import { PendingRefs } from './deploy/sources/pending-refs.ts';
import { Repairs } from './deploy/sources/repairs.ts';
import { Sources } from './deploy/sources/sources.ts';
import { SyncDeploys } from './deploy/sources/syncs.ts';
import { AppCopies } from './features/apps/copies.ts';
import { CustomBuilders } from './features/builds/custom-builders.ts';
import { DebugShells } from './features/builds/debug-shells.ts';
import { Nodes } from './features/cluster/nodes.ts';
import { CronScheduler } from './features/cron/scheduler.ts';
import { DatabaseBackups } from './features/databases/backups.ts';
import { Databases } from './features/databases/databases.ts';
import { Dumps } from './features/databases/dumps.ts';
import { DatabaseImages } from './features/databases/images.ts';
import { DatabaseJobs } from './features/databases/jobs.ts';
import { DatabaseLinks } from './features/databases/links.ts';
import { Servers } from './features/databases/servers.ts';
import { Previews } from './features/previews/previews.ts';
import { PushDeploys } from './features/push/push-deploys.ts';
import { Pushes } from './features/push/pushes.ts';
import { CrashLoops } from './features/releases/crash-loops.ts';
import { Promotions } from './features/releases/promotions.ts';
import { OneOffs } from './features/run/one-offs.ts';
import type { Registries } from './fetch/registry.ts';
import { GitRemotes } from './git/remotes.ts';
import { SshIdentity } from './git/ssh-identity.ts';
import type { DataDir } from './host/data-dir.ts';
import type { Log } from './host/log.ts';
import { Slots } from './lib/slots.ts';
import type { AppProxy } from './proxy/routes.ts';
import { DockerRuntime } from './runtime/docker/docker-runtime.ts';
import type { ClusterRuntime } from './runtime/runtime.ts';
import type { Store } from './store/store.ts';
import { AppLogs } from './supervisor/app-logs.ts';
import { Containers } from './supervisor/containers.ts';
import type { Domains } from './supervisor/domains.ts';
import { Health } from './supervisor/health.ts';
import type { LiveRoutes } from './supervisor/live-routes.ts';
import { Networks } from './supervisor/networks.ts';
import { Reviver } from './supervisor/restarts.ts';
import { Scheduling } from './supervisor/scheduling.ts';
import { Storage } from './supervisor/storage.ts';
import { Reconciler } from './supervisor/supervisor.ts';

interface Basics {
  dir: DataDir;
  store: Store;
  runtime: ClusterRuntime;
  domains: Domains;
  announcer: Announcer;
  cli: DockerCli;
  registries: Registries;
  installation: string;
  log: Log;
  shutdown: AbortSignal;
}

type Running = Pick<
  Parts,
  | 'apps'
  | 'builds'
  | 'copies'
  | 'cron'
  | 'databaseLinks'
  | 'deployer'
  | 'disk'
  | 'health'
  | 'logs'
  | 'networks'
  | 'nodes'
  | 'scheduling'
  | 'oneOffs'
  | 'processes'
  | 'promotions'
  | 'releaseTasks'
  | 'rollbacks'
  | 'storage'
  | 'volumes'
> & { queue: AppQueue; reconciler: Reconciler };

type Building = Pick<
  Parts,
  | 'appBuilder'
  | 'archives'
  | 'builders'
  | 'buildSlots'
  | 'debugShells'
  | 'previews'
  | 'pushes'
  | 'repairs'
  | 'sources'
  | 'sshIdentity'
  | 'syncs'
> & { pendingRefs: PendingRefs };

type Serving = Pick<Parts, 'databases' | 'databaseServers' | 'dumps'> & {
  databaseBackups: DatabaseBackups;
  databaseJobs: DatabaseJobs;
};

/** What runs databases. */
export function databaseParts(basics: Basics): Serving {
  const engine = new DockerRuntime(`${basics.installation}.db`);
  const images = new DatabaseImages({ ...basics, images: engine.images });
  const servers = new Servers({ ...basics, engine, images });
  const dumps = new Dumps({ ...basics, servers });
  const databases = new Databases({ ...basics, images, servers, dumps });
  return {
    ...{ databases, dumps },
    databaseServers: servers,
    databaseBackups: new DatabaseBackups(databases, dumps),
    databaseJobs: new DatabaseJobs({ ...basics, engine, databases, servers, dumps }),
  };
}

/** What keeps releases running. */
export function runningParts(
  basics: Basics & Serving & { proxy: AppProxy; routes: LiveRoutes; startMs: number },
): Running {
  const { dir, store, runtime, log, shutdown } = basics;
  const { images } = runtime;
  const queue = new AppQueue();
  const logs = new AppLogs(runtime, store.pastLogs);
  const storage = new Storage(dir, store, runtime);
  const networks = new Networks(store, runtime);
  const containers = new Containers({ ...basics, storage, networks });
  const scheduling = new Scheduling({ ...basics, networks });
  const reviver = new Reviver({ ...basics, containers, logs, networks, scheduling });
  const reconciler = new Reconciler({ ...basics, containers, reviver, logs });
  const apps = new Apps({ ...basics, queue, reconciler });
  const starter = new DynoStarter({ ...basics, containers, networks, logs });
  const tasks = new ReleaseTasks(runtime, containers, logs, shutdown);
  const verifier = new Verifier(store, runtime, containers);
  const volumes = new ImageVolumes({ store, runtime, storage });
  const rollout = new Rollout({
    ...basics,
    containers,
    scheduling,
    starter,
    tasks,
    verifier,
    volumes,
    reconciler,
  });
  const builds = new BuildRecords(store.builds);
  const disk = new Disk({ dir, store, images, queue, log });
  const deployer = new Deployer({ store, apps, builds, rollout, disk, images });
  const rollbacks = new Rollbacks({ store, apps, deployer });
  const crashLoops = new CrashLoops({ ...basics, apps, rollbacks });
  reviver.onCrash = (release, dyno) => crashLoops.note(release, dyno);
  const promotions = new Promotions({ ...basics, apps, deployer });
  deployer.onDeployed = (release, job) => promotions.follow(release, job);
  const oneOffs = new OneOffs({ store, runtime, containers, reconciler, logs });
  return {
    ...{ apps, builds, deployer, disk, logs, networks, oneOffs, promotions, queue, reconciler, storage },
    copies: new AppCopies({ ...basics, queue, apps, deployer, reconciler }),
    databaseLinks: new DatabaseLinks({ store, apps, deployer, servers: basics.databaseServers }),
    nodes: new Nodes({ ...basics, apps, deployer, scheduling }),
    ...{ rollbacks, scheduling, volumes },
    health: new Health({ ...basics, reviver }),
    releaseTasks: tasks,
    cron: new CronScheduler(store, oneOffs, log, shutdown),
    processes: new Processes({ ...basics, apps, containers, deployer, starter, reconciler }),
  };
}

/** What turns new code into releases. */
export function buildingParts(basics: Basics & Running): Building {
  const { dir, store, apps, deployer, cli, registries, installation } = basics;
  const { images } = basics.runtime;
  const appImages = new AppImages(store, images, registries);
  const buildSlots = new Slots(() => Number(store.properties.computed(undefined, 'builder:max-builds')));
  const baseImages = new BaseImages(store.settings, images, registries);
  const builder = new ImageBuilder({
    images,
    keepBase: (...args) => baseImages.keep(...args),
    cli,
    slots: buildSlots,
    installation,
    salt: store.settings.buildSalt(),
  });
  const appBuilder = new AppBuilder(
    store,
    builder,
    appImages,
    new TestGate(store.testResults, builder),
    images,
  );
  const remotes = new GitRemotes(dir, () => store.credentials.of(undefined, 'git'));
  const pendingRefs = new PendingRefs(basics);
  const repairs = new Repairs(basics);
  const commits = new CommitDeploys({ pendingRefs, store, apps, builder: appBuilder, deployer, remotes });
  const artifacts = new ArtifactDeploys({ dir, store, apps, builder: appBuilder, deployer });
  const imageDeploys = new ImageDeploys({ store, images, registries, appImages, builder, deployer });
  const previews = new Previews({ ...basics, commits });
  const syncs = new SyncDeploys({ pendingRefs, store, apps, commits, deployer, remotes });
  return {
    ...{ appBuilder, buildSlots, pendingRefs, previews, repairs, syncs },
    debugShells: new DebugShells({ ...basics, appBuilder }),
    archives: new ArchiveDeploys({ pendingRefs, dir, store, apps, commits, deployer }),
    builders: new CustomBuilders({ store, images, registries, installation }),
    pushes: new Pushes({
      ...basics,
      pendingRefs,
      repairs,
      deploys: new PushDeploys({ ...basics, commits, previews }),
    }),
    sources: new Sources({ store, apps, deployer, commits, artifacts, images: imageDeploys, syncs }),
    sshIdentity: new SshIdentity(dir),
  };
}
