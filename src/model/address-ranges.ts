import { BlockList, isIP } from 'node:net';
import { BerthError, shown } from '../lib/errors.ts';
import { LIMITS } from './limits.ts';

// As Cloudflare lists them at cloudflare.com/ips.
const CLOUDFLARE = `103.21.244.0/22 103.22.200.0/22 103.31.4.0/22 104.16.0.0/13 104.24.0.0/14 108.162.192.0/18
  131.0.72.0/22 141.101.64.0/18 162.158.0.0/15 172.64.0.0/13 173.245.48.0/20 188.114.96.0/20 190.93.240.0/20
  197.234.240.0/22 198.41.128.0/17 2400:cb00::/32 2405:8100::/32 2405:b500::/32 2606:4700::/32 2803:f800::/32
  2a06:98c0::/29 2c0f:f248::/32`.split(/\s+/);

/** The word is what is stored, so that a later Berth can bring a newer list. */
export function withCloudflare(ranges: readonly string[]): string[] {
  return ranges.flatMap((range) => (range === 'cloudflare' ? CLOUDFLARE : range));
}

/** Addresses and CIDR ranges, with commas or spaces between. Any of `words` may stand among them. */
export function parseAddressRanges(text: string, words: readonly string[] = []): string[] {
  const ranges = [
    ...new Set(
      text
        .toLowerCase()
        .split(/[\s,]+/)
        .filter(Boolean),
    ),
  ];
  const advice = `Give up to ${LIMITS.http.trustedRanges} addresses or ranges with commas between, such as 10.0.0.5,173.245.48.0/20.`;
  if (ranges.length > LIMITS.http.trustedRanges)
    throw new BerthError(`That is ${ranges.length} ranges.`, { advice });
  return ranges.map((range) => {
    if (words.includes(range)) return range;
    const [, address = '', prefix = '0'] = /^([\da-f.:]+)(?:\/(0|[1-9]\d{0,2}))?$/.exec(range) ?? [];
    if (!isIP(address) || Number(prefix) > (isIP(address) === 4 ? 32 : 128))
      throw new BerthError(`${shown(range)} is not an address or a range.`, { advice });
    // nginx does not take every spelling of an IPv6 address, such as a :: for one last group.
    return isIP(address) === 4
      ? range
      : range.replace(address, new URL(`http://[${address}]`).hostname.slice(1, -1));
  });
}

const matchers = new WeakMap<readonly string[], (address: string) => boolean>();

/** It is made once for each array, so a request need not parse the ranges again. */
export function rangeMatcher(ranges: readonly string[]): (address: string) => boolean {
  const known = matchers.get(ranges);
  if (known) return known;
  const familyOf = (address: string): 'ipv4' | 'ipv6' => (address.includes(':') ? 'ipv6' : 'ipv4');
  const list = new BlockList();
  for (const [address = '', prefix] of ranges.map((range) => range.split('/'))) {
    if (prefix === undefined) list.addAddress(address, familyOf(address));
    else list.addSubnet(address, Number(prefix), familyOf(address));
  }
  const matches = (address: string): boolean => list.check(address, familyOf(address));
  matchers.set(ranges, matches);
  return matches;
}
