import { text } from 'node:stream/consumers';
import { BerthError } from '../../../lib/errors.ts';
import type { DockerApi } from '../../../runtime/docker/api.ts';
import type { DockerTools } from '../../../runtime/docker/tools.ts';
import { gatewayDirectives } from './gateway.ts';
import { pruneWorkers } from './pruning.ts';
import type { Cluster, ClusterNode, Pruning } from './types.ts';

const PORT = 2377;
// An engine that is shutting down tells a call that it had already taken that it is in no swarm.
const GONE_AFTER_MS = 30_000;
// Swarm's own choice, all of 10.0.0.0/8, would hide many a provider's private network from the apps.
const POOL = { DefaultAddrPool: ['10.214.0.0/16'], SubnetSize: 25 };
// Swarm lets nothing join an overlay on a paused or drained node, and the gateway and databases have to on this one.
const OWN_AVAILABILITY = 'berth.availability';
// New at each pause, so that only the services made since avoid this node. Swarm would stop the others' tasks at once.
const OWN_PAUSE = 'berth.pause';
// What Docker asks of the kernel for an encrypted overlay.
const TRY_IPSEC = `ip xfrm state add src 192.0.2.1 dst 192.0.2.2 proto esp spi 256 aead 'rfc4106(gcm(aes))' 0x${'1'.repeat(40)} 64 && echo yes; true`;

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
  private hasIpsec: boolean | undefined;

  constructor(
    private readonly api: DockerApi,
    private readonly tools: DockerTools,
    private readonly installation: string,
  ) {}

  /** Undefined if `work` fails because this server manages no swarm. */
  async ifMember<T>(work: () => Promise<T>): Promise<T | undefined> {
    try {
      const result = await work();
      this.seenAt = performance.now();
      return result;
    } catch (error) {
      if (await this.ownNode()) throw error;
      return undefined;
    }
  }

  /** This server's node, if it manages a swarm. Throws while that is in doubt. */
  async ownNode(): Promise<{ id: string; address: string } | undefined> {
    const { Swarm: swarm } = await this.api.call((docker) => docker.info());
    if (swarm?.ControlAvailable) {
      this.seenAt = performance.now();
      return { id: swarm.NodeID, address: swarm.NodeAddr };
    }
    if (
      ['pending', 'error', 'locked'].includes(swarm?.LocalNodeState) ||
      performance.now() - this.seenAt < GONE_AFTER_MS
    )
      throw new BerthError('The cluster does not answer. Docker may be stopping or starting.', {
        advice: 'Try again in half a minute. If it lasts, "docker info" on the server says why.',
      });
    return undefined;
  }

  async init(address: string): Promise<void> {
    const listen = address.includes(':') ? `[${address}]:${PORT}` : `${address}:${PORT}`;
    const body = { ...POOL, AdvertiseAddr: listen, ListenAddr: listen };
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

  async canEncrypt(): Promise<boolean> {
    const spec = { argv: ['sh', '-c', TRY_IPSEC], directory: '/usr', capabilities: ['NET_ADMIN'] };
    this.hasIpsec ??= (await text(this.tools.stream(spec, AbortSignal.timeout(GONE_AFTER_MS)))) !== '';
    return this.hasIpsec;
  }

  async canHaveGateway(): Promise<boolean> {
    return (await gatewayDirectives()) !== undefined;
  }

  async prune(pruning: Pruning, signal: AbortSignal): Promise<Map<string, string | undefined>> {
    return pruneWorkers(this.api, this.installation, pruning, signal);
  }

  /** For a new service. They do for this node what Swarm's own availability does for the others. */
  async constraints(): Promise<string[]> {
    const { id } = await this.require();
    const { Spec }: NodeInfo = await this.api.call((docker) => docker.getNode(id).inspect());
    const pause = Spec.Labels?.[OWN_AVAILABILITY] === 'pause' && Spec.Labels[OWN_PAUSE];
    return [
      `node.labels.${OWN_AVAILABILITY}!=drain`,
      ...(pause ? [`node.labels.${OWN_PAUSE}!=${pause}`] : []),
    ];
  }

  async setAvailability(id: string, availability: ClusterNode['availability']): Promise<void> {
    const { Spec, Version }: NodeInfo = await this.api.call((docker) => docker.getNode(id).inspect());
    const Labels = { ...Spec.Labels, [OWN_AVAILABILITY]: availability, [OWN_PAUSE]: String(Date.now()) };
    const change =
      id === (await this.require()).id ? { Availability: 'active', Labels } : { Availability: availability };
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
