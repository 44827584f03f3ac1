// Each of these answers a name such as shop.203-0-113-7.sslip.io with the address in it. Let's Encrypt counts
// certificates by registered domain, so all the users of one service draw on one quota.
const SHARED_DOMAINS = ['sslip.io', 'nip.io', 'traefik.me'];

/** The public DNS service that a hostname is under, such as sslip.io. */
export function sharedDomainOf(hostname: string): string | undefined {
  return SHARED_DOMAINS.find((domain) => hostname.endsWith(`.${domain}`));
}

export function sharedQuotaWarning(sharedDomain: string): string {
  return `Everyone who uses ${sharedDomain} shares one quota of Let's Encrypt certificates, which runs out at times.`;
}
