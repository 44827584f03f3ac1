import { BlockList } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import { expect, test, vi } from 'vitest';
import { followWindow } from '../../src/features/run/one-offs.ts';
import { findAddress } from '../../src/host/sockets.ts';
import { chooseApiVersion } from '../../src/runtime/docker/api.ts';
import { freeSubnet, parseRoutes } from '../../src/runtime/docker/subnets.ts';
import { parseListeners } from '../../src/runtime/listeners.ts';
import { forAll } from '../support/property.ts';

test.each([
  ['1.12', '1.41', 'v1.41'],
  ['1.24', '1.51', 'v1.44'],
  ['1.44', '1.52', 'v1.44'],
  ['1.47', '1.100', 'v1.47'],
])('an engine that speaks %s to %s is spoken to in %s', (MinAPIVersion, ApiVersion, chosen) => {
  expect(chooseApiVersion({ MinAPIVersion, ApiVersion })).toBe(chosen);
});

test("listeners are read from the kernel's tables, without Docker's own DNS", () => {
  const table = `  sl  local_address rem_address   st
   0: 0B00007F:A0F1 00000000:0000 0A
   1: 0100007F:1388 00000000:0000 0A
   2: 0200D50A:0050 0100D50A:C350 01
   0: 00000000000000000000000000000000:0BB8 00000000000000000000000000000000:0000 0A
   1: 00000000000000000000000001000000:0051 00000000000000000000000000000000:0000 0A
   2: 0000000000000000FFFF00000100007F:1F90 00000000000000000000000000000000:0000 0A`;
  expect(parseListeners(table)).toEqual([
    { address: '127.0.0.1', port: 5000, loopback: true },
    { address: '[::]', port: 3000, loopback: false },
    { address: '[::1]', port: 81, loopback: true },
    { address: '127.0.0.1', port: 8080, loopback: true },
  ]);
});

test("subnets keep clear of the host's routes, but not of its default route", () => {
  const row = (destination, mask) => `eth0\t${destination}\t00000000\t0001\t0\t0\t0\t${mask}\t0\t0\t0`;
  const routes = parseRoutes(
    ['Iface', row('00000000', '00000000'), row('00000080', '00000080'), row('0000000A', '000000FF'), ''].join(
      '\n',
    ),
  );
  expect(routes).toEqual(['10.0.0.0/8']);
  expect(freeSubnet([...routes, 'fd00::/64'])).toBe('172.29.0.0/26');
  expect(freeSubnet(['10.0.0.0/8', '172.16.0.0/12', '192.168.0.0/16'])).toBeUndefined();
});

test('a free subnet shares no address with a taken one', () => {
  const taken = fc.array(fc.tuple(fc.nat(3), fc.nat(255), fc.integer({ min: 22, max: 32 })));
  forAll(taken, (ranges) => {
    const blocked = new BlockList();
    for (const [third, fourth, prefix] of ranges) blocked.addSubnet(`10.213.${third}.${fourth}`, prefix);
    const [, network, first] = /(.*)\.(\d+)\/26/.exec(
      freeSubnet(ranges.map(([third, fourth, prefix]) => `10.213.${third}.${fourth}/${prefix}`)),
    );
    const addresses = Array.from({ length: 64 }, (_, offset) => `${network}.${Number(first) + offset}`);
    expect(addresses.filter((address) => blocked.check(address))).toEqual([]);
  });
});

test('a window that is dragged ends at its last size, even if an early resize is the slowest', async () => {
  let [columns, changed] = [80, () => {}];
  const applied = [];
  await followWindow(
    { size: () => ({ columns, rows: 24 }), onResize: (listener) => (changed = listener) },
    { resize: (size) => sleep(size.columns === 81 ? 50 : 0).then(() => void applied.push(size.columns)) },
  );
  for (const width of [81, 82, 83]) {
    columns = width;
    changed();
    await sleep(0);
  }
  await vi.waitFor(() => expect(applied).toEqual(expect.arrayContaining([81, 83])), 10_000);
  expect(applied.at(-1)).toBe(83);
});

test('a free port that is chosen for nginx is not one that the kernel hands out meanwhile', async () => {
  const { port } = await findAddress({ host: '127.0.0.1', port: 0 }, '--http-port');
  expect(port).toBeGreaterThan(1023);
  expect(port).toBeLessThan(32_768);
});
