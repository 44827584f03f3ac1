import { execFileSync } from 'node:child_process';
import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { BlockList } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import { expect, test, vi } from 'vitest';
import { buildsAtOnce, RESTRAINING_SCRIPT } from '../../src/build/restraint.ts';
import { keepsLowest } from '../../src/features/cluster/swarm/tasks.ts';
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

test.each([
  ['abc', 1, true],
  ['abcabc', 3, true],
  ['aab', 2, false],
  ['aaabc', 3, false],
  ['abababababababab', 4, true],
  ['abababababababab', 3, false],
])('of replicas on the nodes %s, that Swarm keeps the first %d is %s', (nodes, count, keeps) => {
  expect(keepsLowest([...nodes], count)).toBe(keeps);
});

test.each([
  [1, 0.9, 1],
  [1, 8, 1],
  [2, 1.9, 1],
  [2, 3.8, 2],
  [16, 64, 4],
])('a server with %d cores and %d GB runs %d builds at once', (cores, gigabytes, count) => {
  expect(buildsAtOnce(cores, gigabytes * 2 ** 30)).toBe(count);
});

// Plain files stand for the cgroups, since the machines that run the tests have version 1.
test.each([
  [300, 500 + 200 + 32],
  [90, 500 - 10 + 32],
])("under systemd's cgroups, with %d of 1,000 MB left, a large step is limited to %d MB", (left, limit) => {
  const root = mkdtempSync(join(tmpdir(), 'berth-cgroups.'));
  const groups = {
    'system.slice:docker:small': 1,
    'system.slice:docker:large': 500 * 2 ** 20,
    'docker-app.scope': 500 * 2 ** 20,
  };
  for (const [name, bytes] of Object.entries(groups)) {
    mkdirSync(join(root, 'system.slice', name), { recursive: true });
    const files = {
      'memory.stat': `file 7\nanon ${bytes}\n`,
      'memory.max': 'max',
      'cpu.weight': '100',
      'cgroup.procs': '',
    };
    for (const [file, text] of Object.entries(files))
      writeFileSync(join(root, 'system.slice', name, file), text);
  }
  writeFileSync(join(root, 'meminfo'), `MemTotal: ${1000 * 1024} kB\nMemAvailable: ${left * 1024} kB\n`);
  execFileSync('bash', ['-c', RESTRAINING_SCRIPT.replaceAll('/proc/meminfo', 'meminfo'), '0'], {
    cwd: root,
    input: '',
  });
  const [small, large, app] = Object.keys(groups).map((name) =>
    ['cpu.weight', 'memory.max'].map((file) =>
      readFileSync(join(root, 'system.slice', name, file), 'utf8').trim(),
    ),
  );
  rmSync(root, { recursive: true });
  // With less than the reserve left, even a small step may have no more than the reserve's size.
  expect(small).toEqual(['10', left < 100 ? String(132 * 2 ** 20) : 'max']);
  expect([app, large]).toEqual([
    ['100', 'max'],
    ['10', String(limit * 2 ** 20)],
  ]);
});

test("under systemd's cgroups, only a step that gets half a core is made to give way at once", () => {
  const root = mkdtempSync(join(tmpdir(), 'berth-cgroups.'));
  const steps = { ample: 150_000, starved: 20_000 };
  for (const name of Object.keys(steps)) {
    mkdirSync(join(root, 'system.slice', `system.slice:docker:${name}`), { recursive: true });
    writeFileSync(
      join(root, 'system.slice', `system.slice:docker:${name}`, 'cpu.stat'),
      'usage_usec 900000\n',
    );
  }
  // In place of the first pause, the steps use that much time. The second pause ends the script.
  const use = Object.entries(steps).map(
    ([name, used]) => `echo usage_usec ${900_000 + used} >system.slice/system.slice:docker:${name}/cpu.stat`,
  );
  const report = 'cat system.slice/*/cpu.idle';
  const script = RESTRAINING_SCRIPT.replace(
    /read -rt .*/,
    `${report}; ((pauses++)) && exit 0; ${use.join('; ')}`,
  );
  const output = execFileSync('bash', ['-c', script, '0'], { cwd: root, encoding: 'utf8' });
  rmSync(root, { recursive: true });
  expect(output.trim().split('\n')).toEqual(['0', '0', '1', '0']);
});
