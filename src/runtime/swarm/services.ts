import { createHash } from 'node:crypto';
import { describeDuration } from '../../lib/amounts.ts';
import { sleep, withDeadline } from '../../lib/cancellation.ts';
import { BerthError } from '../../lib/errors.ts';
import { Locks } from '../../lib/locks.ts';
import { dynoKey } from '../../model/dynos.ts';
import { LIMITS } from '../../model/limits.ts';
import type { AppName } from '../../model/names.ts';
import { CONFLICT, type DockerApi, ignoring, NOT_FOUND } from '../docker/api.ts';
import { identityOf, ownedBy } from '../docker/labels.ts';
import type { Identity } from '../runtime.ts';
import type { SwarmCluster } from './cluster.ts';
import { crowdedNodes, type Placed, serviceOptions } from './options.ts';
import { ENDED, firstOf, hasRun, type Task, type TaskInfo } from './tasks.ts';

const POLL_MS = 100;
const UNPLACED_MS = 10_000;

interface ServiceInfo {
  ID: string;
  Version: { Index: number };
  Spec: {
    Name: string;
    Labels: Record<string, string>;
    TaskTemplate: { ContainerSpec: { StopGracePeriod?: number } };
  };
}

interface Order {
  name: string;
  spec: Placed;
  network: string;
  /** Nodes that have failed to start it. */
  refusing: readonly string[];
  spreads: boolean;
}

/** Each dyno is a service with one task, so a rollout starts, checks and stops them as it does containers. */
export class SwarmServices {
  private readonly placings = new Locks<AppName>();

  constructor(
    private readonly api: DockerApi,
    private readonly cluster: SwarmCluster,
    private readonly installation: string,
  ) {}

  /** Swarm allows 63 characters, and no dot. */
  nameOf(dyno: Identity): string {
    const hash = createHash('sha256')
      .update(
        `${this.installation} ${dyno.app} ${dynoKey(dyno)} ${performance.timeOrigin + performance.now()}`,
      )
      .digest('hex');
    return `${`${dyno.app.slice(0, 25)}-${dyno.type.slice(0, 15)}-${dyno.index}`.replace(/[^a-z0-9]+/g, '-')}-${hash.slice(0, 12)}`;
  }

  /** Each of this installation's, with its task if that has been made. */
  async all(app?: AppName): Promise<(Identity & { name: string; task: Task | undefined })[]> {
    const filters = ownedBy(this.installation, app);
    const services = (await this.api.call((docker) =>
      docker.listServices({ filters }),
    )) as unknown as ServiceInfo[];
    const tasks: TaskInfo[] = await this.api.call((docker) => docker.listTasks({ filters }));
    return services.map(({ ID, Spec }) => ({
      ...identityOf(Spec.Labels),
      name: Spec.Name,
      task: firstOf(tasks.filter(({ ServiceID }) => ServiceID === ID)),
    }));
  }

  async taskOf(name: string): Promise<Task | undefined> {
    const listing = this.api.call((docker) => docker.listTasks({ filters: { service: [name] } }));
    return firstOf((await listing.catch(ignoring(NOT_FOUND))) ?? []);
  }

  /** Resolves once its task runs, or has run and ended. */
  start(name: string, spec: Placed, network: string, parent: AbortSignal | undefined): Promise<void> {
    const ms = LIMITS.cluster.startMs;
    const late = (): Error =>
      new BerthError(`No node had started ${spec.cluster.image} after ${describeDuration(ms)}.`, {
        advice: 'See the nodes with',
        command: 'cluster:nodes',
      });
    return withDeadline({ ms, late, signal: parent }, async (signal) => {
      const refusing: string[] = [];
      for (let spreads = true; ; await this.remove(name)) {
        const order = { name, spec, network, refusing, spreads };
        // One at a time, so that each knows where the ones before it went.
        const usable = await this.placings.take(spec.app, () => this.place(order, signal), signal);
        const task = await this.outcomeOf(name, signal);
        if (task && hasRun(task)) return;
        // The emptiest node may be so because it is broken, or has no room for what is reserved.
        if (task?.node) refusing.push(task.node);
        if (task?.node ? usable <= 1 : !spreads) throw await this.notStarted(task);
        spreads &&= task?.node !== undefined;
      }
    });
  }

  /** It is given a place that no node has, which ends the task and, unlike a removal, keeps its log. */
  async stop(name: string): Promise<void> {
    const service = await this.api
      .call((docker) => docker.getService(name).inspect())
      .catch(ignoring(NOT_FOUND));
    if (!service || (await this.taskOf(name))?.hasEnded) return;
    const { Spec, Version }: ServiceInfo = service;
    const body = {
      ...Spec,
      TaskTemplate: { ...Spec.TaskTemplate, Placement: { Constraints: ['node.id==none'] } },
    };
    await this.api.call((docker) =>
      docker.getService(name).update({ _query: { version: Version.Index }, _body: body }),
    );
    const signal = AbortSignal.timeout(
      (Spec.TaskTemplate.ContainerSpec.StopGracePeriod ?? 0) / 1e6 + UNPLACED_MS,
    );
    while (!signal.aborted && !ENDED.includes((await this.taskOf(name))?.state ?? 'remove'))
      await sleep(POLL_MS, signal).catch(() => {});
  }

  async remove(name: string): Promise<void> {
    // Swarm would let it run on for its grace period, beside what is started in its place.
    if ((await this.taskOf(name))?.state === 'running') await this.stop(name);
    await this.api.call((docker) => docker.getService(name).remove()).catch(ignoring(NOT_FOUND, CONFLICT));
  }

  /** Resolves to how many nodes it could have gone to, once it is on one or Swarm has had time enough. */
  private async place(
    { name, spec, network, refusing, spreads }: Order,
    signal: AbortSignal,
  ): Promise<number> {
    const nodes = await this.cluster.nodes();
    const usable = nodes
      .filter(({ id, isUp, availability }) => isUp && availability === 'active' && !refusing.includes(id))
      .map(({ id }) => id);
    const fellows = (await this.all(spec.app)).filter(
      ({ type, index, task }) => type === spec.type && index !== spec.index && task && !task.hasEnded,
    );
    // Of two with one number, the one from this rollout is the one that stays.
    const staying = fellows.filter(
      (each) =>
        each.rollout === spec.rollout ||
        !fellows.some((other) => other.index === each.index && other.rollout === spec.rollout),
    );
    const crowded = spreads
      ? crowdedNodes(
          usable,
          staying.flatMap(({ task }) => task?.node ?? []),
        )
      : [];
    const avoid = nodes.map(({ id }) => id).filter((id) => crowded.includes(id) || !usable.includes(id));
    const { login } = spec.cluster;
    const auth = login ? { username: login.user, password: login.password, serveraddress: login.host } : {};
    const request = {
      _query: {},
      _body: serviceOptions(this.installation, spec, { name, network, avoid }),
    };
    await this.api.call((docker) => docker.createService(auth, request as object));
    const began = performance.now();
    while (!(await this.taskOf(name))?.node && performance.now() - began < UNPLACED_MS)
      await sleep(POLL_MS / 4, signal);
    return usable.length;
  }

  /** Waits while it is being pulled and started. */
  private async outcomeOf(name: string, signal: AbortSignal): Promise<Task | undefined> {
    for (; ; await sleep(POLL_MS, signal)) {
      const task = await this.taskOf(name);
      if (!task?.node || task.hasEnded || task.state === 'running') return task;
    }
  }

  private async notStarted(task: Task | undefined): Promise<BerthError> {
    const node = (await this.cluster.nodes()).find(({ id }) => id === task?.node);
    const why = task?.problem ?? (node && !node.isUp ? 'it is down' : 'Swarm gave no reason');
    return new BerthError(
      `${node ? `The node ${node.name} could not start it` : 'No node can take it'}: ${why}`,
      {
        advice: /image/i.test(why)
          ? 'Every node has to reach the registry. Try "docker pull" there. See the nodes with'
          : 'See the nodes with',
        command: 'cluster:nodes',
      },
    );
  }
}
