// A scheduler that runs dynos on other servers gives them addresses at a gateway, which is a TCP balancer on this one.
// That is all that the proxy and the checks know of it.

/**
 * The first two bytes of a gateway's addresses. The range is reserved for benchmarks, so no provider's private network
 * has it. The dynos of one type share a /24, in which web.2 is at .2.
 */
export const GATEWAY_NETWORKS = ['198.18', '198.19'];

/** A gateway takes every connection to such an address, and closes it if no dyno takes it in turn. */
export function isBehindGateway(address: string): boolean {
  return GATEWAY_NETWORKS.some((network) => address.startsWith(`${network}.`));
}

/** Where a check finds that dyno and no other. At its usual address, the gateway would try the others too. */
export function checkedAddress(address: string): string {
  return isBehindGateway(address) ? address.replace(/\d+$/, (last) => String(100 + Number(last))) : address;
}
