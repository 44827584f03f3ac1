import { BlockList, isIP } from 'node:net';

const PRIVATE_V4 =
  '0.0.0.0/8 10.0.0.0/8 100.64.0.0/10 127.0.0.0/8 169.254.0.0/16 172.16.0.0/12 192.0.0.0/24 192.168.0.0/16 198.18.0.0/15 224.0.0.0/3';
// Within the global range, these two carry an IPv4 address inside.
const TUNNELS_V6 = '2001::/32 2002::/16';

function listOf(ranges: string, family: 'ipv4' | 'ipv6'): BlockList {
  const list = new BlockList();
  for (const [address = '', prefix] of ranges.split(' ').map((range) => range.split('/')))
    list.addSubnet(address, Number(prefix), family);
  return list;
}

const privateV4 = listOf(PRIVATE_V4, 'ipv4');
const globalV6 = listOf('2000::/3', 'ipv6');
const tunnelsV6 = listOf(TUNNELS_V6, 'ipv6');

/** Whether it is out on the internet: not this server, its network, or a cloud's metadata service. */
export function isPublicAddress(address: string, ownAddresses: readonly string[]): boolean {
  const family = isIP(address) === 4 ? 'ipv4' : 'ipv6';
  if (!isIP(address)) return false;
  const own = new BlockList();
  for (const each of ownAddresses) own.addAddress(each, isIP(each) === 4 ? 'ipv4' : 'ipv6');
  if (own.check(address, family)) return false;
  return family === 'ipv4'
    ? !privateV4.check(address, family)
    : globalV6.check(address, family) && !tunnelsV6.check(address, family);
}
