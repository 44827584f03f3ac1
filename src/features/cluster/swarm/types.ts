import type { HostCredentials } from '../../../model/credentials.ts';
import type { Container } from '../../../runtime/runtime.ts';

export interface ClusterImage {
  /** In a registry, by its digest. */
  image: string;
  login: HostCredentials | undefined;
}

export interface ClusterSpec extends ClusterImage {
  /** Those that this server has to reach. */
  ports: readonly number[];
  stopMs: number;
  restartPolicy: string;
  isEncrypted: boolean;
}

export interface Pruning {
  /** The tools' empty image, in a registry. */
  carrier: ClusterImage;
  /** By digest. Others of the same repositories go, as do all others that this installation has built. */
  kept: readonly string[];
}

export interface ClusterNode {
  id: string;
  name: string;
  address: string;
  isUp: boolean;
  /** One that is paused keeps what it has, and gets nothing new. */
  availability: 'active' | 'pause' | 'drain';
  /** Berth runs on it. */
  isOwn: boolean;
}

/** Whether new replicas may go there. */
export function takesWork({ isUp, availability }: ClusterNode): boolean {
  return isUp && availability === 'active';
}

export interface Cluster {
  /** Undefined unless this server manages one. */
  ownNode(): Promise<{ id: string; address: string } | undefined>;
  init(address: string): Promise<void>;
  /** With `rotate`, earlier ones stop working. */
  joinCommand(rotate: boolean): Promise<string>;
  nodes(): Promise<ClusterNode[]>;
  setAvailability(id: string, availability: ClusterNode['availability']): Promise<void>;
  removeNode(id: string): Promise<void>;
  /** Whether this server's kernel has what an encrypted overlay needs. */
  canEncrypt(): Promise<boolean>;
  /** Whether this server's nginx has what the gateway needs. */
  canHaveGateway(): Promise<boolean>;
  /** Removes old images from the other nodes. Resolves to the id of each that tried, with what went wrong there. */
  prune(pruning: Pruning, signal: AbortSignal): Promise<Map<string, string | undefined>>;
}

/** A container, or a replica of the service that its `group` names. */
export interface ClusterContainer extends Container {
  /** It is from before the gateway: a service of its own, which a container on this server leads to. */
  hasRelay?: boolean;
}
