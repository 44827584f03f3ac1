import { PassThrough, Readable } from 'node:stream';
import type { BackgroundJob } from '../../../host/background.ts';
import { onAbort, sleep } from '../../../lib/cancellation.ts';
import { BerthError } from '../../../lib/errors.ts';
import { dynoKey, dynoName } from '../../../model/dynos.ts';
import type { AppName } from '../../../model/names.ts';
import { DockerRuntime } from '../../../runtime/docker/docker-runtime.ts';
import type { Listener } from '../../../runtime/listeners.ts';
import type {
  Container,
  ContainerEvent,
  ContainerSpec,
  ContainerState,
  LogOptions,
  Usage,
} from '../../../runtime/runtime.ts';
import { SwarmCluster } from './cluster.ts';
import { Gateway } from './gateway.ts';
import type { ReplicaSpec } from './options.ts';
import { Replicas } from './replicas.ts';
import { SwarmServices } from './services.ts';
import { keepsLowest, type Task } from './tasks.ts';
import type { ClusterContainer } from './types.ts';
import { takesWork } from './types.ts';

const WATCH_MS = 1000;
// The tasks of a lost node still count as running.
const SWEEP_MS = 15_000;
const POLL_MS = 200;
// A node that has just been cut off neither sends its log nor says so.
const LOG_SILENCE_MS = 5000;
const LAST_LINES_MS = 500;

/** Runs a dyno as a replica of a Swarm service if its spec says so, and else as a container here. */
export class SwarmRuntime extends DockerRuntime {
  readonly cluster = new SwarmCluster(this.api, this.tools, this.installation);
  private readonly services = new SwarmServices(this.api, this.cluster, this.installation);
  private readonly replicas = new Replicas(this.services, this.cluster, () => super.list());
  private readonly gateway = new Gateway({
    api: this.api,
    networks: this.networks,
    installation: this.installation,
    tools: this.tools,
    terminals: this.terminals,
  });
  /** Replicas that have been created and not yet started, of which Swarm knows nothing. */
  private readonly unstarted = new Map<string, { spec: ReplicaSpec; overlay: string; at: number }>();
  private hasLeftovers = true;
  private counts: string[] = [];

  override async create(spec: ContainerSpec): Promise<string> {
    if (!spec.remote) {
      const id = await super.create(spec);
      const called = await this.replicas.find(spec.calls ?? '');
      if (called) await this.networks.join(called.service.overlay, id, []);
      return id;
    }
    const name = this.services.nameOf(spec);
    const id = `${name}-${spec.index}`;
    if (this.unstarted.has(id)) throw new BerthError(`The name ${id} is in use.`);
    await this.networks.ensure(spec.app);
    const own = (await this.services.all()).find((each) => each.name === name);
    const overlay =
      own?.overlay ?? (await this.networks.ensureOverlay(spec.app, (spec as ReplicaSpec).remote.isEncrypted));
    this.unstarted.set(id, { spec: spec as ReplicaSpec, overlay, at: Date.now() });
    return id;
  }

  override hasFile(id: string, path: string): Promise<boolean> {
    const { spec } = this.unstarted.get(id) ?? {};
    return spec ? this.images.hasFile(spec.imageId, path) : super.hasFile(id, path);
  }

  /** For a replica that has ended, this waits for the task that Swarm starts in its place. */
  override async start(id: string, signal = new AbortController().signal): Promise<void> {
    const fresh = this.unstarted.get(id);
    const replica = fresh ? undefined : await this.replicas.find(id);
    if (!fresh && !replica) return super.start(id);
    if (replica?.container.hasRelay) throw new BerthError('A replica with a relay cannot be started again.');
    const name = replica?.service.name ?? this.services.nameOf(fresh?.spec as ReplicaSpec);
    const siblings = [...this.unstarted.values()].filter(({ spec }) => this.services.nameOf(spec) === name);
    const count = Math.max(0, ...siblings.map(({ spec }) => spec.index));
    if (fresh) await this.services.create(fresh.spec, count, fresh.overlay, await this.gateway.network());
    await this.services.resize(name, ({ dynos, replicas }) => ({
      dynos: Math.max(dynos, count),
      // A stopped service gets them all back. One that is shrinking stays so.
      replicas: Math.max(replicas || dynos, count),
    }));
    await this.replicas.all();
    this.unstarted.delete(id);
    await this.gateway.serve(() => this.services.all(), fresh?.overlay ?? replica?.service.overlay);
    await this.replicas.follow(id, fresh?.at ?? Date.now(), signal);
  }

  override async stop(id: string, graceMs: number): Promise<void> {
    const replica = await this.replicas.find(id);
    if (replica) await this.replicas.reduce(replica.service, 0);
    if (!replica || replica.container.hasRelay) await super.stop(id, replica ? 0 : graceMs);
  }

  override async remove(id: string): Promise<void> {
    if (this.unstarted.delete(id)) return;
    const { container, service } = (await this.replicas.find(id)) ?? {};
    if (container && service) {
      const left = container.index - service.index;
      // A service that was only removed would run on for its grace period, beside what is started in its place.
      await this.replicas.reduce(service, left);
      await this.services.resize(service.name, ({ dynos }) => ({ dynos: Math.min(dynos, left) }));
      await this.replicas.all();
      // The watch tries again, and reports it.
      await this.gateway.serve(() => this.services.all()).catch(() => {});
    }
    if (!container || container.hasRelay) await super.remove(id);
  }

  override async untilExit(id: string, signal: AbortSignal): Promise<void> {
    if (!(await this.replicas.find(id))) return super.untilExit(id, signal);
    while ((await this.state(id))?.running) await sleep(POLL_MS, signal);
  }

  override async list(app?: AppName): Promise<ClusterContainer[]> {
    const [local, replicas] = await Promise.all([super.list(app), this.replicas.all()]);
    const unstarted = [...this.unstarted].map(([id, { spec }]): Container => {
      const { app, rollout, type, index } = spec;
      return { id, app, rollout, type, index, running: false, address: undefined, volumes: [] };
    });
    const remote = [...unstarted, ...replicas.map(({ container }) => container)];
    const own = remote.filter((each) => each.app === (app ?? each.app));
    return [...new Map([...local, ...own].map((each) => [each.id, each])).values()];
  }

  override async state(id: string): Promise<ContainerState | undefined> {
    const { container, task } = (await this.replicas.find(id)) ?? {};
    if (!container) return super.state(id);
    const { running, address, isRestarting } = container;
    const exitCode = task?.exitCode ?? 1;
    const isLost = !running && (task?.isLost ?? true);
    return { running, address, exitCode, outOfMemory: false, isLost, isRestarting };
  }

  override async describe(id: string): Promise<object | undefined> {
    const replica = await this.replicas.find(id);
    return replica ? { Service: replica.service.name, Task: replica.task } : super.describe(id);
  }

  override async listeners(id: string): Promise<Listener[]> {
    const local = await this.localOf(id);
    return local ? super.listeners(local) : [];
  }

  override async usage(id: string): Promise<Usage> {
    const local = await this.localOf(id);
    return local ? super.usage(local) : { cpuMs: 0, memoryBytes: 0 };
  }

  override async enterable(container: Container): Promise<string> {
    const local = await this.localOf(container.id);
    if (local) return local;
    const { node, idOnNode } = container;
    const { name = 'another node' } = (await this.cluster.nodes()).find(({ id }) => id === node) ?? {};
    throw new BerthError(
      `${dynoName(container)} runs on ${name}, and Swarm has no way into a container on another node.`,
      {
        advice: `There, run "docker exec -it ${idOnNode?.slice(0, 12)} sh". For a fresh container here`,
        command: `run ${container.app}`,
      },
    );
  }

  override async *logs(id: string, options: LogOptions): AsyncIterable<string> {
    const { task, tasks } = (await this.replicas.find(id)) ?? {};
    if (!tasks) return yield* super.logs(id, options);
    if (!task?.containerId) return;
    // Those that Swarm replaced while nobody was reading.
    const since = options.tail === 'all' ? Date.parse(options.since ?? '1970') : Date.now();
    for (const each of tasks)
      if (!each.isLost && each.createdAt < task.createdAt && each.updatedAt > since)
        yield* this.logsOf(id, each, { ...options, follow: false });
    yield* this.logsOf(id, task, options);
  }

  override async events(signal: AbortSignal): Promise<AsyncIterable<ContainerEvent>> {
    const all = new PassThrough({ objectMode: true });
    const pass = (event: ContainerEvent): unknown => all.writable && all.write(event);
    Readable.from(await super.events(signal))
      .on('error', (error) => all.destroy(error))
      .pipe(all);
    this.replicas.changes.on('change', pass);
    return all.on('error', () => {}).on('close', () => this.replicas.changes.off('change', pass));
  }

  override async removeNetwork(app: AppName): Promise<void> {
    await super.removeNetwork(app);
    // Its last tasks may still be ending, and the watch then comes back to it.
    await this.networks.removeOverlays(app).catch(() => {
      this.hasLeftovers = true;
    });
  }

  /** Whether a change of that service's count is sure to leave replicas 1 to `to`, with those that stay untouched. */
  async canResize(name: string, from: number, to: number): Promise<boolean> {
    const own = (await this.replicas.all()).filter(({ service }) => service.name === name);
    const { prefix, replicas } = own[0]?.service ?? {};
    if (!prefix || replicas !== from || own.length !== from) return false;
    const nodes = own.flatMap(({ container: { running, node } }) => (running && node) || []);
    if (nodes.length !== from) return false;
    if (to < from) return keepsLowest(nodes, to);
    // If the new ones fail their checks, the count goes back. They may be on any node by then.
    const usable = (await this.cluster.nodes()).filter(takesWork);
    return keepsLowest([...nodes, ...usable.map(({ id }) => id)], from, to);
  }

  /** The apps with replicas whose traffic between nodes is not encrypted. */
  async plainApps(): Promise<AppName[]> {
    const isPlain = ({ app, overlay }: { app: AppName; overlay: string }): boolean =>
      overlay !== this.networks.overlayOf(app, true);
    return [...new Set((await this.services.all()).filter(isPlain).map(({ app }) => app))];
  }

  /** Swarm and the gateway heal by themselves. This is for crashes to be reported, and for what was removed by hand. */
  watching(): BackgroundJob {
    return { name: 'Watching the cluster', everyMs: WATCH_MS, run: () => this.poll() };
  }

  private async poll(): Promise<void> {
    // A change is read twice, since Swarm decides about a task just after that has ended.
    this.counts = [await this.services.counts(), ...this.counts.slice(0, 2)];
    const replicas = await this.replicas.all(new Set(this.counts).size > 1 ? 0 : SWEEP_MS);
    await this.gateway.serve(() => this.services.all(SWEEP_MS));
    if (!this.hasLeftovers) return;
    // A relay may have lost its service. A replica may have been started here too, while Swarm did not answer.
    for (const local of await super.list()) {
      const twin = replicas.find(({ container }) => dynoKey(container) === dynoKey(local));
      if (local.group && !twin) await super.remove(local.id);
      if (!local.group && twin) await this.services.resize(twin.service.name, () => ({ dynos: 0 }));
    }
    const hasRelays = replicas.some(({ container }) => container.hasRelay);
    this.hasLeftovers =
      (await this.networks.removeStrayOverlays()) || hasRelays || !this.services.hasAnswered;
  }

  private async *logsOf(id: string, task: Task, options: LogOptions): AsyncIterable<string> {
    const over = new AbortController();
    const release = onAbort(options.signal, () => over.abort());
    const silence = options.follow ? undefined : setTimeout(() => over.abort(), LOG_SILENCE_MS);
    // Swarm goes on following a task that has ended.
    if (options.follow)
      void this.replicas
        .untilEnd(id, task, over.signal)
        .then(() => sleep(LAST_LINES_MS, over.signal))
        .catch(() => {})
        .then(() => over.abort());
    try {
      for await (const line of this.logsAt(`/tasks/${task.id}`, { ...options, signal: over.signal })) {
        yield line;
        silence?.refresh();
      }
    } catch {
      options.signal.throwIfAborted();
    } finally {
      release();
      clearTimeout(silence);
      over.abort();
    }
  }

  /** The container in this engine that is the dyno itself. */
  private async localOf(id: string): Promise<string | undefined> {
    const replica = await this.replicas.find(id);
    if (!replica) return id;
    const { containerId } = replica.task ?? {};
    return containerId && (await super.state(containerId)) ? containerId : undefined;
  }
}
