import { BerthError } from '../../lib/errors.ts';
import type { DockerApi } from '../docker/api.ts';
import type { Cluster, ClusterNode } from '../runtime.ts';

const PORT = 2377;
// An engine that is shutting down tells a call that it had already taken that it is in no swarm.
const GONE_AFTER_MS = 30_000;
// Swarm's own choice, all of 10.0.0.0/8, would hide many a provider's private network from the apps.
const POOL = { DefaultAddrPool: ['10.214.0.0/16'], SubnetSize: 25 };
// Swarm lets nothing join an overlay on a paused or drained node, and stand-ins and databases have to on this one.
const OWN_AVAILABILITY = 'berth.availability';

interface NodeInfo {
  ID: string;
  Version: { Index: number };
  Spec: { Availability: ClusterNode['availability']; Labels?: Record<string, string> };
  Description?: { Hostname?: string };
  Status: { State: string; Addr: string };
}

/** Membership is all Swarm's. */
export class SwarmCluster implements Cluster {
  private seenAt = Number.NEGATIVE_INFINITY;

  constructor(private readonly api: DockerApi) {}

  /** This server's node, if it manages a swarm. Throws while that is in doubt. */
  async ownNode(): Promise<{ id: string; address: string } | undefined> {
    const { Swarm: swarm } = await this.api.call((docker) => docker.info());
    if (swarm?.ControlAvailable) {
      this.seenAt = performance.now();
      return { id: swarm.NodeID, address: swarm.NodeAddr };
    }
    if (swarm?.LocalNodeState === 'pending' || performance.now() - this.seenAt < GONE_AFTER_MS)
      throw new BerthError('The cluster does not answer. Docker may be stopping or starting.', {
        advice: 'Try again in half a minute.',
      });
    return undefined;
  }

  async init(address: string): Promise<void> {
    const listen = address.includes(':') ? `[${address}]:${PORT}` : `${address}:${PORT}`;
    const body = {
      ...POOL,
      AdvertiseAddr: listen,
      ListenAddr: listen,
      Spec: { Orchestration: { TaskHistoryRetentionLimit: 2 } },
    };
    await this.api.call((docker) => docker.swarmInit({ _query: {}, _body: body }));
  }

  async joinCommand(rotate: boolean): Promise<string> {
    const { address } = await this.require();
    if (rotate) {
      const { Spec, Version } = await this.api.call((docker) => docker.swarmInspect());
      await this.api.call((docker) =>
        docker.swarmUpdate({ _query: { version: Version.Index, rotateWorkerToken: true }, _body: Spec }),
      );
    }
    const { JoinTokens } = await this.api.call((docker) => docker.swarmInspect());
    return `docker swarm join --token ${JoinTokens.Worker} ${address.includes(':') ? `[${address}]` : address}:${PORT}`;
  }

  async nodes(): Promise<ClusterNode[]> {
    const own = await this.require();
    const all: NodeInfo[] = await this.api.call((docker) => docker.listNodes());
    return all.map(({ ID: id, Spec, Description, Status }) => ({
      id,
      name: Description?.Hostname ?? id,
      address: Status.Addr,
      isUp: Status.State === 'ready',
      availability: (Spec.Labels?.[OWN_AVAILABILITY] as ClusterNode['availability']) ?? Spec.Availability,
      isOwn: id === own.id,
    }));
  }

  async setAvailability(id: string, availability: ClusterNode['availability']): Promise<void> {
    const { Spec, Version }: NodeInfo = await this.api.call((docker) => docker.getNode(id).inspect());
    const change =
      id === (await this.require()).id
        ? { Availability: 'active', Labels: { ...Spec.Labels, [OWN_AVAILABILITY]: availability } }
        : { Availability: availability };
    const request = { _query: { version: Version.Index }, _body: { ...Spec, ...change } };
    await this.api.call((docker) => docker.getNode(id).update(request));
  }

  async removeNode(id: string): Promise<void> {
    await this.api.call((docker) => docker.getNode(id).remove({ force: true }));
  }

  private async require(): Promise<{ id: string; address: string }> {
    const own = await this.ownNode();
    if (own) return own;
    throw new BerthError('This server manages no cluster.', {
      advice: 'Start one with',
      command: 'cluster:init <its private address>',
    });
  }
}
