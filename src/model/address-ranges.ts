import { BlockList, isIP } from 'node:net';
import { BerthError, shown } from '../lib/errors.ts';
import { LIMITS } from './limits.ts';

/** Addresses and CIDR ranges, with commas or spaces between. */
export function parseAddressRanges(text: string): string[] {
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
    const [, address = '', prefix = '0'] = /^([\da-f.:]+)(?:\/(0|[1-9]\d{0,2}))?$/.exec(range) ?? [];
    if (!isIP(address) || Number(prefix) > (isIP(address) === 4 ? 32 : 128))
      throw new BerthError(`${shown(range)} is not an address or a range.`, { advice });
    // nginx does not take every spelling of an IPv6 address, such as a :: for one last group.
    return isIP(address) === 4
      ? range
      : range.replace(address, new URL(`http://[${address}]`).hostname.slice(1, -1));
  });
}

export function rangeMatcher(ranges: readonly string[]): (address: string) => boolean {
  const familyOf = (address: string): 'ipv4' | 'ipv6' => (address.includes(':') ? 'ipv6' : 'ipv4');
  const list = new BlockList();
  for (const [address = '', prefix] of ranges.map((range) => range.split('/'))) {
    if (prefix === undefined) list.addAddress(address, familyOf(address));
    else list.addSubnet(address, Number(prefix), familyOf(address));
  }
  return (address) => list.check(address, familyOf(address));
}
