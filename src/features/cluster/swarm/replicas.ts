import { EventEmitter, once } from 'node:events';
import { describeDuration } from '../../../lib/amounts.ts';
import { sleep } from '../../../lib/cancellation.ts';
import { BerthError } from '../../../lib/errors.ts';
import { LIMITS } from '../../../model/limits.ts';
import type { Container, ContainerEvent } from '../../../runtime/runtime.ts';
import type { SwarmCluster } from './cluster.ts';
import type { Service, SwarmServices } from './services.ts';
import type { Task } from './tasks.ts';
import type { ClusterContainer } from './types.ts';

const POLL_MS = 100;
const UNPLACED_MS = 5000;
const LATE_STOP_MS = 10_000;
// No other node would do better.
const IMAGES_FAULT = /OCI runtime.*exec|unable to find (?:user|group)/;
// Swarm turns to other nodes after five refusals, and comes back to that one only if those refuse too.
const MOST_REFUSALS = 7;

/** One slot of a service, seen as a container. */
export interface Replica {
  container: ClusterContainer;
  service: Service;
  /** The slot's, oldest first. */
  tasks: Task[];
  /** The run that the container stands for. */
  task: Task | undefined;
}

/**
 * Follows the services' replicas. One whose task has ended counts as ended until `follow` is called, though Swarm may
 * have replaced the task by then. So a crash is never missed, however seldom anyone looks.
 */
export class Replicas {
  /** Swarm announces nothing about tasks, so these come from comparing one look with the last. */
  readonly changes = new EventEmitter<{ change: [ContainerEvent] }>().setMaxListeners(0);
  private byId = new Map<string, Replica>();
  private seen: Service[] | undefined;

  /** `local` lists this server's containers, among which a service from before the gateway has its relay. */
  constructor(
    private readonly services: SwarmServices,
    private readonly cluster: SwarmCluster,
    private readonly local: () => Promise<Container[]>,
  ) {}

  async all(freshMs?: number): Promise<Replica[]> {
    const relays = (await this.services.all(freshMs)).some(({ prefix }) => !prefix) ? await this.local() : [];
    const services = await this.services.all(Number.MAX_SAFE_INTEGER);
    if (services !== this.seen) {
      const before = this.byId;
      const now = services.flatMap((service) => this.replicasOf(service, relays));
      [this.seen, this.byId] = [services, new Map(now.map((each) => [each.container.id, each]))];
      for (const [id, { container }] of this.byId)
        if (container.running && !before.get(id)?.container.running) this.announce(container, 'started');
      for (const [id, { container }] of before) {
        if (container.running && !this.byId.get(id)?.container.running) this.announce(container, 'ended');
        if (!this.byId.has(id)) this.announce(container, 'removed');
      }
    }
    return [...this.byId.values()];
  }

  /** Undefined at once for any id that was not a replica's at the last look. */
  async find(id: string): Promise<Replica | undefined> {
    if (this.byId.has(id)) await this.all();
    return this.byId.get(id);
  }

  /** It asks nobody, and ends at the look that finds the task over. */
  async untilEnd(id: string, { id: taskId }: Task, signal: AbortSignal): Promise<void> {
    while (this.byId.get(id)?.task?.id === taskId && this.byId.get(id)?.container.running)
      await once(this.changes, 'change', { signal });
  }

  /** Waits for Swarm to run the replica, and takes that task for its present run. One made after `since` may have ended too. */
  async follow(id: string, since: number, signal: AbortSignal): Promise<void> {
    const refused = new Map<string, Task>();
    const began = performance.now();
    for (let placedAt = began; ; await sleep(POLL_MS, signal)) {
      await this.all();
      const replica = this.byId.get(id);
      const tasks = replica?.tasks.filter(
        (each) => !each.isSurplus && (!each.hasEnded || each.createdAt >= since),
      );
      const task = tasks?.find(({ hasRun }) => hasRun);
      if (replica && task) return this.setTask(replica, { ...task, hasEnded: false });
      for (const each of tasks ?? []) if (each.hasEnded) refused.set(each.id, each);
      const coming = tasks?.find(({ hasEnded }) => !hasEnded);
      const last = [...refused.values()].at(-1);
      if (coming?.node) placedAt = performance.now();
      const refusals = [...refused.values()].filter(({ node }) => node === last?.node).length;
      if (IMAGES_FAULT.test(last?.problem ?? '') || refusals >= MOST_REFUSALS)
        throw await this.notStarted(last);
      if (performance.now() - placedAt > UNPLACED_MS) throw await this.notStarted(coming ?? last);
      if (performance.now() - began > LIMITS.cluster.startMs)
        throw await this.notStarted(
          coming,
          `it was not ready after ${describeDuration(LIMITS.cluster.startMs)}`,
        );
    }
  }

  /** Lowers the service's count to `count` at most, and waits until the tasks above that have ended. */
  async reduce({ name, stopMs }: Service, count: number): Promise<void> {
    await this.services.resize(name, ({ replicas }) => ({ replicas: Math.min(replicas, count) }));
    const own = async (): Promise<Replica[]> =>
      (await this.all(0)).filter(({ service }) => service.name === name);
    const signal = AbortSignal.timeout(stopMs + LATE_STOP_MS);
    while (
      !signal.aborted &&
      ((await own())[0]?.service.tasks.filter((each) => !each.hasEnded).length ?? 0) > count
    )
      await sleep(POLL_MS, signal).catch(() => {});
    // A node that is cut off never confirms the end.
    for (const replica of await own())
      if (replica.task && replica.container.index > count)
        this.setTask(replica, { ...replica.task, hasEnded: true });
  }

  private setTask(replica: Replica, task: Task): void {
    const { container } = replica;
    [replica.task, this.seen] = [task, undefined];
    if (container.running === task.hasEnded) this.announce(container, task.hasEnded ? 'ended' : 'started');
    replica.container = { ...container, running: !task.hasEnded };
  }

  private replicasOf(service: Service, relays: readonly Container[]): Replica[] {
    const { name, app, rollout, type, prefix } = service;
    const relay = relays.find((each) => each.group === name);
    return Array.from({ length: service.dynos }, (_, at) => {
      const id = relay?.id ?? `${name}-${at + 1}`;
      const tasks = service.tasks.filter(({ slot }) => slot === at + 1);
      const known = this.byId.get(id)?.task;
      const found = tasks.findLast((each) => (known ? each.id === known.id : each.hasRun));
      const task = known && (known.hasEnded || !found) ? { ...(found ?? known), hasEnded: true } : found;
      const running = task?.hasEnded === false && (prefix !== undefined || relay?.running === true);
      const container: ClusterContainer = {
        id,
        app,
        rollout,
        type,
        index: service.index + at,
        running,
        volumes: [],
        group: name,
        node: task?.node,
        idOnNode: task?.containerId,
        hasRelay: !prefix,
        address: running ? (relay?.address ?? `${prefix}.${at + 1}`) : undefined,
        isRestarting: !running && !!prefix && tasks.some((each) => !each.hasEnded && !each.isSurplus),
      };
      return { container, service, tasks, task };
    });
  }

  private announce({ id, app, rollout, type, index }: Container, kind: ContainerEvent['kind']): void {
    this.changes.emit('change', { id, app, rollout, type, index, kind });
  }

  private async notStarted(task: Task | undefined, otherwise = 'Swarm gave no reason'): Promise<BerthError> {
    const node = (await this.cluster.nodes()).find(({ id }) => id === task?.node);
    const why = task?.problem ?? (node && !node.isUp ? 'it is down' : otherwise);
    const registry = /image/i.test(why)
      ? 'Every node has to reach the registry. Try "docker pull" there. '
      : '';
    return new BerthError(
      `${node ? `The node ${node.name} could not start it` : 'No node can take it'}: ${why}`,
      {
        advice: `${registry}See the nodes with`,
        command: 'cluster:nodes',
      },
    );
  }
}
