import { crc32 } from 'node:zlib';
import { LIMITS } from '../../model/limits.ts';
import { BLOCK_SIZE } from './sites.ts';

// The block's addresses, and the server that leads nowhere.
const SERVERS = BLOCK_SIZE + 1;

/** The key for which nginx's `hash` picks that server of an upstream. Its formula is Cache::Memcached's. */
function keyFor(server: number): string {
  for (let count = 0; ; count++)
    if (((crc32(`k${count}`) >>> 16) & 0x7fff) % SERVERS === server) return `k${count}`;
}

/** From $berth_bytes, such as 2.3.4, these pick one at random as $berth_picked, and give the $berth_key of $berth_byte. */
export function backendMaps(): string {
  const counts = Array.from({ length: LIMITS.spreadDynos - 1 }, (_, at) => at + 2);
  const places = (count: number): number[] => Array.from({ length: count }, (_, at) => at);
  const share = (count: number, at: number): string =>
    at === count - 1 ? '*' : `${Math.floor(10_000 / count) / 100}%`;
  const keys = places(BLOCK_SIZE).map(keyFor);
  const map = (from: string, to: string, rows: string[]): string =>
    `map ${from} ${to} {\n  ${rows.join('\n  ')}\n}`;
  return [
    ...counts.map(
      (count) =>
        `split_clients $request_id $berth_of_${count} { ${places(count)
          .map((at) => `${share(count, at)} ${at};`)
          .join(' ')} }`,
    ),
    map(
      '$berth_bytes',
      '$berth_place',
      counts.map((count) => `"~^(?:\\d+\\.){${count - 1}}\\d+$" $berth_of_${count};`),
    ),
    map(
      '"$berth_place $berth_bytes"',
      '$berth_picked',
      places(LIMITS.spreadDynos).map((at) => `"~^${at} (?:\\d+\\.){${at}}(\\d+)" $1;`),
    ),
    map('$berth_bytes', '$berth_byte', ['"~\\." $berth_chosen;', 'default $berth_bytes;']),
    map('$berth_byte', '$berth_key', [
      places(256)
        .map((byte) => `${byte} ${keys[byte % BLOCK_SIZE]};`)
        .join(' '),
      `default ${keyFor(BLOCK_SIZE)};`,
    ]),
  ].join('\n');
}
