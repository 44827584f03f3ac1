// What the watchdog does over minutes and hours. e2e/more/watch.test.ts has each case on the real engine, as far as two minutes allow.
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { dataDir } from '../../src/host/data-dir.ts';
import { unattended } from '../../src/model/output.ts';
import { NO_TASKS } from '../../src/model/tasks.ts';
import { openStore } from '../../src/store/store.ts';
import { Clock, randomFrom } from './clock.ts';
import { startCore } from './core.ts';
import { SimulatedEngine } from './engine.ts';

const network = vi.hoisted(() => ({}));
vi.mock('../../src/supervisor/probes.ts', () => ({
  acceptsConnections: (...args) => network.probes.acceptsConnections(...args),
  probeHttp: (...args) => network.probes.probeHttp(...args),
  fetchPage: (...args) => network.probes.fetchPage(...args),
}));

const [MINUTE, NEVER] = [60_000, Number.POSITIVE_INFINITY];

/** Deploys the apps. `world.delayMs(path)` is then how long any of their containers takes to answer. */
function withApps(names, story, tasks = {}) {
  const home = mkdtempSync(join(tmpdir(), 'berth-watchdog.'));
  const [store, clock] = [openStore(dataDir(home)), new Clock()];
  onTestFinished(() => rmSync(home, { recursive: true }));
  const world = { delayMs: () => 0, lastAnswered: () => 0 };
  const program = { listensAfterMs: 30, answersAfterMs: (path) => world.delayMs(path) };
  const engine = new SimulatedEngine(clock, randomFrom(1), { programOf: () => program });
  network.probes = engine.probes;
  const faults = [];
  const log = { info() {}, warn: ({ err }) => err && faults.push(err), error: (facts) => faults.push(facts) };
  const proxy = {
    setRoutes() {},
    forgetOldAddresses() {},
    drained: async () => {},
    lastAnswered: async () => world.lastAnswered(),
  };
  return clock.inPlaceOfRealTime(async () => {
    const core = startCore({ store, runtime: engine, proxy, log });
    for (const name of names) {
      core.apps.create(name);
      const built = { imageId: name, processes: new Map(), tasks: { ...NO_TASKS, ...tasks }, buildMs: 1 };
      await clock.until(core.push(name, built, unattended(new AbortController().signal, 'a push')));
    }
    const began = Date.now();
    await story({
      ...{ store, clock, world, program, engine },
      replacedAt: () =>
        store.events
          .latest(100, 0, undefined)
          .flatMap(({ action, at }) => (action === 'replace' ? at - began : [])),
      troubles: (name) => core.health.known(store.apps.find(name)).map(({ text }) => text),
    });
    expect(faults).toEqual([]);
  });
}

test.each([0, 7000, 29_000, 31_500])(
  'a container that hangs %i ms in is replaced 45 to 76 s later',
  (offsetMs) =>
    withApps(['shop'], async ({ clock, engine, replacedAt, troubles }) => {
      await clock.advance(offsetMs);
      const [first] = engine.containers.values();
      first.isHung = true;
      await clock.advance(42_000);
      expect(troubles('shop')).toEqual(['web.1 does not answer']);
      await clock.advance(10 * MINUTE);
      expect(replacedAt().map((at) => at - offsetMs > 44_000 && at - offsetMs < 76_000)).toEqual([true]);
      expect([engine.containers.has(first.id), engine.containers.size, troubles('shop')]).toEqual([
        false,
        1,
        [],
      ]);
    }),
);

test('an outage that hangs each new container too costs six restarts in two hours', () =>
  withApps(['shop'], async ({ clock, world, replacedAt, troubles }) => {
    world.delayMs = () => NEVER;
    await clock.advance(120 * MINUTE);
    expect(replacedAt().map((at) => Math.round(at / MINUTE))).toEqual([1, 2, 8, 18, 38, 79]);
    world.delayMs = () => 0;
    await clock.advance(2 * MINUTE);
    expect(troubles('shop')).toEqual([]);
  }));

test('a container that hangs before it listens is replaced too, and reported all along', () =>
  withApps(['shop'], async ({ clock, program, engine, replacedAt, troubles }) => {
    program.listensAfterMs = NEVER;
    for (const container of engine.containers.values())
      Object.assign(container, { isHung: true, program: { listensAfterMs: 0 } });
    await clock.advance(MINUTE);
    await clock.advance(4 * MINUTE, () => expect(troubles('shop')).toHaveLength(1));
    for (const container of engine.containers.values()) container.program = { listensAfterMs: NEVER };
    program.listensAfterMs = 30;
    await clock.advance(5 * MINUTE);
    expect([replacedAt().map((at) => Math.round(at / MINUTE)), troubles('shop')]).toEqual([[1, 6], []]);
  }));

test('an app that hangs every half hour is replaced as quickly each time', () =>
  withApps(['shop'], async ({ clock, engine, replacedAt }) => {
    for (let round = 1; round <= 8; round++) {
      for (const container of engine.containers.values()) container.isHung = true;
      await clock.advance(80_000);
      expect(replacedAt()).toHaveLength(round);
      await clock.advance(30 * MINUTE);
    }
  }));

test.each([
  ['answers 500', ({ program }) => Object.assign(program, { status: 500 }), 'web.1 answers 500'],
  [
    'waits for its database',
    ({ world }) => Object.assign(world, { delayMs: (path) => (path === '/' ? NEVER : 0) }),
    'though it answers other requests',
  ],
  [
    'is too busy for probes',
    ({ world }) => Object.assign(world, { delayMs: () => NEVER, lastAnswered: Date.now }),
    'though it answers other requests',
  ],
  [
    'takes 30 s for each page',
    ({ world }) => Object.assign(world, { delayMs: () => 30_000 }),
    'web.1 does not answer',
  ],
  ...[
    ['checks:watch', 'report'],
    ['ps:restart-policy', 'no'],
  ].map(([name, value]) => [
    `hangs with ${name} ${value}`,
    ({ store, world }) => {
      store.settings.set('shop', { name }, value);
      world.delayMs = () => NEVER;
    },
    'web.1 does not answer',
  ]),
])('an app that %s is reported, and never replaced', (_title, arrange, text) =>
  withApps(['shop'], async (given) => {
    arrange(given);
    const seen = new Set();
    await given.clock.advance(30 * MINUTE, () => seen.add(given.troubles('shop')[0]));
    expect([given.replacedAt(), [...seen]]).toEqual([
      [],
      expect.arrayContaining([expect.stringContaining(text)]),
    ]);
  }),
);

test.each([
  ['checks:watch', 'off'],
  ['checks:skipped', 'web'],
])('with %s %s, no probe is sent', (name, value) =>
  withApps(['shop'], async ({ store, clock, world, troubles }) => {
    store.settings.set('shop', { name }, value);
    world.delayMs = vi.fn(() => NEVER);
    await clock.advance(10 * MINUTE);
    expect([world.delayMs.mock.calls, troubles('shop')]).toEqual([[], []]);
  }),
);

test('when all apps fall silent together, none is replaced for five minutes', () =>
  withApps(['a', 'b', 'c', 'd'], async ({ clock, world, replacedAt }) => {
    world.delayMs = () => NEVER;
    await clock.advance(5 * MINUTE);
    expect(replacedAt()).toEqual([]);
    await clock.advance(MINUTE);
    expect(replacedAt()).toHaveLength(4);
  }));

test.each([35_000, 63_000, 70_000])(
  'a server that stands still for two minutes after %i ms costs no restart',
  (afterMs) =>
    withApps(['shop'], async ({ clock, world, replacedAt }) => {
      world.delayMs = () => NEVER;
      await clock.advance(afterMs);
      for (const timer of clock.timers) timer.at = Math.max(timer.at, clock.now + 2 * MINUTE);
      await clock.advance(2 * MINUTE + 1000);
      world.delayMs = () => 0;
      await clock.advance(5 * MINUTE);
      expect(replacedAt()).toEqual([]);
    }),
);

const LIVENESS = {
  type: 'web',
  name: 'alive',
  probe: { kind: 'path', path: '/alive', headers: [] },
  initialDelayMs: 0,
  timeoutMs: 1000,
  attempts: 3,
  waitMs: 10_000,
};

test.each([
  [false, 1],
  [true, 0],
])('a liveness check whose warn is %s acts only after its attempts in a row', (onlyWarns, replacements) =>
  withApps(
    ['shop'],
    async ({ clock, program, replacedAt, troubles }) => {
      for (const [status, ms] of [
        [503, 18_000],
        [200, 12_000],
        [503, 18_000],
        [200, 12_000],
      ]) {
        program.status = status;
        await clock.advance(ms);
      }
      expect(replacedAt()).toEqual([]);
      program.status = 404;
      await clock.advance(35_000);
      expect([replacedAt().length, troubles('shop')]).toEqual([
        replacements,
        [expect.stringContaining('its liveness check "alive" (GET /alive answered 404)')],
      ]);
    },
    { liveness: [{ ...LIVENESS, onlyWarns }] },
  ),
);
