/**
 * The first two bytes of the addresses at which this server reaches replicas in the cluster. The range is reserved for
 * benchmarks, so no provider's private network has it. Each service has a /24, in which web.2 is at .2.
 */
export const GATEWAY_NETWORKS = ['198.18', '198.19'];

/** The gateway takes every connection to such an address, and closes it if no replica takes it in turn. */
export function isBehindGateway(address: string): boolean {
  return GATEWAY_NETWORKS.some((network) => address.startsWith(`${network}.`));
}

/** Where a check finds that container and no other. At a replica's usual address, the gateway would try the others too. */
export function checkedAddress(address: string): string {
  return isBehindGateway(address) ? address.replace(/\d+$/, (last) => String(100 + Number(last))) : address;
}
