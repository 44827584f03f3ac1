import type { BackgroundJob } from '../../host/background.ts';
import { onAbort, sleep } from '../../lib/cancellation.ts';
import { BerthError } from '../../lib/errors.ts';
import { dynoName } from '../../model/dynos.ts';
import type { AppName } from '../../model/names.ts';
import { DockerRuntime } from '../docker/docker-runtime.ts';
import type { Listener } from '../listeners.ts';
import type {
  ClusterRuntime,
  Container,
  ContainerSpec,
  ContainerState,
  LogOptions,
  Placement,
  Usage,
} from '../runtime.ts';
import { SwarmCluster } from './cluster.ts';
import { type Placed, standInOptions } from './options.ts';
import { SwarmServices } from './services.ts';

const WATCH_MS = 1000;
const REJOIN_MS = 30_000;
// A node that has just been cut off neither sends its log nor says so.
const LOG_SILENCE_MS = 5000;
const LAST_LINES_MS = 500;

/**
 * Runs a dyno as a Swarm task if its spec says so, and else as a container here. A task has a stand-in on this server,
 * which runs for as long as it does. That is the container which the rest of Berth lists, hears of and routes to.
 */
export class SwarmRuntime extends DockerRuntime implements ClusterRuntime {
  readonly cluster = new SwarmCluster(this.api);
  private readonly services = new SwarmServices(this.api, this.cluster, this.installation);
  /** Each stand-in's service. */
  private readonly standIns = new Map<string, string>();
  private readonly unstarted = new Map<string, Placed>();
  private readonly stopping = new Set<string>();
  private mayHaveServices = true;

  override async create(spec: ContainerSpec): Promise<string> {
    if (!spec.cluster) return super.create(spec);
    const name = this.services.nameOf(spec);
    const [network, image] = [await this.networks.ensure(spec.app), await this.tools.emptyImage()];
    await this.networks.ensureOverlay(spec.app);
    const id = await this.createNamed(
      spec,
      standInOptions(this.installation, spec as Placed, { name, network, image }),
    );
    this.standIns.set(id, name);
    this.unstarted.set(id, spec as Placed);
    return id;
  }

  override hasFile(id: string, path: string): Promise<boolean> {
    const spec = this.unstarted.get(id);
    return spec ? this.images.hasFile(spec.imageId, path) : super.hasFile(id, path);
  }

  /** A task runs only once, so one that has ended has to be removed and created again. */
  override async start(id: string, signal?: AbortSignal): Promise<void> {
    const [name, spec] = [this.standIns.get(id), this.unstarted.get(id)];
    if (!name) return super.start(id);
    if (!spec) {
      if (await this.rejoin(id, name, signal)) return;
      throw new BerthError('A task cannot be started again.');
    }
    const overlay = this.networks.overlayOf(spec.app);
    this.mayHaveServices = true;
    await this.services.start(name, spec, overlay, signal);
    if (spec.cluster.ports.length > 0) await this.networks.join(overlay, id, []);
    await super.start(id);
    this.unstarted.delete(id);
  }

  override async stop(id: string, graceMs: number): Promise<void> {
    const name = this.standIns.get(id);
    if (!name) return super.stop(id, graceMs);
    // The way to it stays open while it finishes.
    this.stopping.add(id);
    await this.whileInSwarm(() => this.services.stop(name)).finally(() => this.stopping.delete(id));
    await super.stop(id, 0);
  }

  override async remove(id: string): Promise<void> {
    const name = this.standIns.get(id);
    if (name) await this.whileInSwarm(() => this.services.remove(name));
    await super.remove(id);
    this.standIns.delete(id);
    this.unstarted.delete(id);
  }

  override async list(app?: AppName): Promise<Container[]> {
    const containers = await super.list(app);
    for (const { id, service } of containers) if (service) this.standIns.set(id, service);
    return containers;
  }

  override async state(id: string): Promise<ContainerState | undefined> {
    const [name, own] = [this.standIns.get(id), await super.state(id)];
    if (!name || !own) return own;
    const task = await this.whileInSwarm(() => this.services.taskOf(name));
    if (task && !task.hasEnded) return own;
    return { ...own, running: false, exitCode: task?.exitCode ?? 1, isLost: task?.isLost ?? true };
  }

  override async describe(id: string): Promise<object | undefined> {
    const name = this.standIns.get(id);
    return name ? { Service: name, Task: await this.services.taskOf(name) } : super.describe(id);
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
    const { node, containerId } = (await this.services.taskOf(String(container.service))) ?? {};
    const { name = 'another node' } = (await this.cluster.nodes()).find(({ id }) => id === node) ?? {};
    throw new BerthError(
      `${dynoName(container)} runs on ${name}, and Swarm has no way into a container on another node.`,
      {
        advice: `There, run "docker exec -it ${containerId?.slice(0, 12)} sh". For a fresh container here`,
        command: `run ${container.app}`,
      },
    );
  }

  override async *logs(id: string, options: LogOptions): AsyncIterable<string> {
    const name = this.standIns.get(id);
    if (!name) return yield* super.logs(id, options);
    const task = await this.whileInSwarm(() => this.services.taskOf(name));
    if (!task?.containerId) return;
    const over = new AbortController();
    const release = onAbort(options.signal, () => over.abort());
    const silence = options.follow ? undefined : setTimeout(() => over.abort(), LOG_SILENCE_MS);
    // Swarm goes on following a task that has ended.
    if (options.follow)
      void this.untilExit(id, over.signal)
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

  override async removeNetwork(app: AppName): Promise<void> {
    await super.removeNetwork(app);
    // Its last tasks may still be ending, and the watch then comes back to it.
    await this.networks.removeOverlay(app).catch(() => {
      this.mayHaveServices = true;
    });
  }

  async placements(app?: AppName): Promise<Placement[]> {
    if (!(await this.cluster.ownNode())) return [];
    return (await this.services.all(app)).flatMap(({ task, name: _name, ...dyno }) =>
      task?.node && !task.hasEnded ? { ...dyno, node: task.node } : [],
    );
  }

  /** Swarm announces no task's end. So this looks, and stops the stand-in, whose end Docker does announce. */
  watching(): BackgroundJob {
    const run = (): unknown => (this.mayHaveServices || this.standIns.size > 0) && this.look();
    return { name: 'Watching the cluster', everyMs: WATCH_MS, run };
  }

  /** After a restart of this server, a task has run on where it was. Swarm may need a while before its stand-in can start. */
  private async rejoin(id: string, name: string, signal = new AbortController().signal): Promise<boolean> {
    for (const began = performance.now(); ; await sleep(WATCH_MS, signal)) {
      try {
        const task = await this.whileInSwarm(() => this.services.taskOf(name));
        if (!task || task.hasEnded) return false;
        await super.start(id);
        return true;
      } catch (error) {
        if (performance.now() - began > REJOIN_MS) throw error;
      }
    }
  }

  private async look(): Promise<void> {
    const wasStarted = new Set([...this.standIns.keys()].filter((id) => !this.unstarted.has(id)));
    const isMember = (await this.cluster.ownNode()) !== undefined;
    const services = isMember ? await this.services.all() : [];
    const containers = await this.list();
    for (const { id, service, running } of containers.filter((each) => wasStarted.has(each.id))) {
      const task = services.find(({ name }) => name === service)?.task;
      if (running && (task?.hasEnded ?? true) && !this.stopping.has(id)) await super.stop(id, 0);
    }
    for (const id of wasStarted) if (!containers.some((each) => each.id === id)) this.standIns.delete(id);
    for (const { name } of services)
      if (!containers.some(({ service }) => service === name)) await this.services.remove(name);
    const left = isMember && (await this.networks.removeStrayOverlays());
    this.mayHaveServices = services.length > 0 || left;
  }

  /** The container in this engine that is the dyno itself. */
  private async localOf(id: string): Promise<string | undefined> {
    const name = this.standIns.get(id);
    const containerId = name ? (await this.whileInSwarm(() => this.services.taskOf(name)))?.containerId : id;
    return containerId && (!name || (await super.state(containerId))) ? containerId : undefined;
  }

  /** Someone may have had the engine leave the swarm, and its services with it. */
  private whileInSwarm<T>(work: () => Promise<T>): Promise<T | undefined> {
    return work().catch(async (error) => {
      if (await this.cluster.ownNode()) throw error;
      return undefined;
    });
  }
}
