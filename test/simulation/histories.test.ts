// BERTH_TEST_SEED is the first history's seed, and BERTH_TEST_RUNS their number.
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, afterEach, describe, expect, test, vi } from 'vitest';
import { AppLocks } from '../../src/deploy/app-locks.ts';
import { Deployer } from '../../src/deploy/deploy.ts';
import { DynoStarter } from '../../src/deploy/rollout/dyno-starter.ts';
import { dataDir } from '../../src/host/data-dir.ts';
import { openStore } from '../../src/store/store.ts';
import { Supervisor } from '../../src/supervisor/supervisor.ts';
import { History } from './history.ts';

const network = vi.hoisted(() => ({}));
vi.mock('../../src/supervisor/probes.ts', () => ({
  acceptsConnections: (...args) => network.probes.acceptsConnections(...args),
  probeHttp: (...args) => network.probes.probeHttp(...args),
  fetchPage: (...args) => network.probes.fetchPage(...args),
}));

const firstSeed = Number(process.env.BERTH_TEST_SEED ?? 1);
const runs = Number(process.env.BERTH_TEST_RUNS ?? 2000);
const home = mkdtempSync(join(tmpdir(), 'berth-simulation.'));
const store = openStore(dataDir(home));
// No history cuts the power or shares the file, and syncs and file locks would take most of the time.
for (const setting of ['journal_mode = MEMORY', 'synchronous = OFF', 'locking_mode = EXCLUSIVE'])
  store.apps.db.pragma(setting);
afterAll(() => rmSync(home, { recursive: true }));

/** Resolves to the story of the first history that breaks a promise, if one does. */
async function firstFailure() {
  for (let seed = firstSeed; seed < firstSeed + runs; seed++) {
    const history = new History(store, seed);
    network.probes = history.engine.probes;
    const error = await history.run().catch((error) => error);
    const replay = `BERTH_TEST_SEED=${seed} BERTH_TEST_RUNS=1 npx vitest run --project simulation`;
    if (error) return [...history.story, `${history.clock.now} ms: ${error.message}`, replay].join('\n');
  }
}

test(`${runs} random histories keep the promises`, async () => {
  expect(await firstFailure()).toBeUndefined();
});

// A simulation that finds nothing may only be blind, so each of these puts a race into the core on purpose.
describe('the simulation notices', () => {
  afterEach(() => vi.restoreAllMocks());

  test('a switch to a container that died while a slower one was checked', async () => {
    vi.spyOn(DynoStarter.prototype, 'requireAlive').mockResolvedValue();
    expect(await firstFailure()).toMatch(/went live, and had died before/);
  });

  test("a supervisor that retires a rollout's containers before the switch", async () => {
    vi.spyOn(Supervisor.prototype, 'reserve').mockImplementation(() => () => {});
    expect(await firstFailure()).toMatch(/BERTH_TEST_SEED/);
  });

  test("a promotion that waits for its target while it holds its own app's lock", async () => {
    const { deploy } = Deployer.prototype;
    vi.spyOn(Deployer.prototype, 'deploy').mockImplementation(async function (lock, source, job) {
      const later = [];
      const release = await deploy.call(
        this,
        { ...lock, afterwards: (work) => later.push(work) },
        source,
        job,
      );
      for (const work of later) await work(job);
      return release;
    });
    expect(await firstFailure()).toMatch(/A deadlock/);
  });

  test('a rollout that does not wait for the one before it', async () => {
    vi.spyOn(AppLocks.prototype, 'holdForRollback').mockImplementation((app, _job, work) => work({ app }));
    expect(await firstFailure()).toMatch(/BERTH_TEST_SEED/);
  });
});
