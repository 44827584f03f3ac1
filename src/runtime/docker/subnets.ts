import { readFile } from 'node:fs/promises';

// Docker's own pools run out after about 30 networks. Each of these holds 1,024 or 512 apps.
const POOLS = ['10.213.0.0/16', '172.29.0.0/16', '192.168.128.0/17'];
const PREFIX = 26;

interface Range {
  first: number;
  last: number;
}

/** The first app subnet that overlaps none of `taken`. */
export function freeSubnet(taken: readonly string[]): string | undefined {
  const overlapsNone = clearOf(taken);
  const size = 2 ** (32 - PREFIX);
  for (const pool of POOLS.map(rangeOf)) {
    for (let first = pool.first; first < pool.last; first += size) {
      if (overlapsNone({ first, last: first + size - 1 })) {
        return `${[24, 16, 8, 0].map((shift) => (first >>> shift) & 255).join('.')}/${PREFIX}`;
      }
    }
  }
  return undefined;
}

export function isFree(cidr: string, taken: readonly string[]): boolean {
  return clearOf(taken)(rangeOf(cidr));
}

function clearOf(taken: readonly string[]): (wanted: Range) => boolean {
  const ranges = taken.filter((cidr) => cidr.includes('.')).map(rangeOf);
  return ({ first, last }) => ranges.every((range) => range.last < first || range.first > last);
}

function rangeOf(cidr: string): Range {
  const [address = '', prefix = '32'] = cidr.split('/');
  const size = 2 ** (32 - Number(prefix));
  const value = address.split('.').reduce((sum, octet) => sum * 256 + Number(octet), 0);
  const first = value - (value % size);
  return { first, last: first + size - 1 };
}

/** Networks that the host already routes, such as a provider's private network. An app's subnet would hide them. */
export async function routedSubnets(): Promise<string[]> {
  return parseRoutes(await readFile('/proc/net/route', 'utf8').catch(() => ''));
}

export function parseRoutes(table: string): string[] {
  return table
    .split('\n')
    .slice(1)
    .flatMap((row) => {
      const [, destination = '', , , , , , mask = '0'] = row.split('\t');
      const prefix = Number.parseInt(mask, 16).toString(2).replaceAll('0', '').length;
      // Wider ones are default routes, whole or split in halves by a VPN.
      return prefix < 8 ? [] : [`${Buffer.from(destination, 'hex').reverse().join('.')}/${prefix}`];
    });
}
