// BERTH_TEST_SEED is the first history's seed, and BERTH_TEST_RUNS their number.
import { mkdtempSync, rmSync } from 'node:fs';
import { afterAll, expect, test, vi } from 'vitest';
import { dataDir } from '../../src/host/data-dir.ts';
import { openStore } from '../../src/store/store.ts';
import { History } from './history.ts';

const network = vi.hoisted(() => ({}));
vi.mock('../../src/supervisor/probes.ts', () => ({
  acceptsConnections: (...args) => network.probes.acceptsConnections(...args),
  probeHttp: (...args) => network.probes.probeHttp(...args),
  fetchPage: (...args) => network.probes.fetchPage(...args),
}));

const firstSeed = Number(process.env.BERTH_TEST_SEED ?? 1);
const runs = Number(process.env.BERTH_TEST_RUNS ?? 2000);
// In memory, since every change is synced.
const home = mkdtempSync('/dev/shm/berth-simulation.');
const store = openStore(dataDir(home));
afterAll(() => rmSync(home, { recursive: true }));

/** Resolves to the story of the first history that breaks a promise, if one does. */
async function firstFailure() {
  const seen = new Map();
  for (let seed = firstSeed; seed < firstSeed + runs; seed++) {
    const history = new History(store, seed);
    network.probes = history.engine.probes;
    const error = await history.run().catch((error) => error);
    if (error) {
      const k = (history.faults[0] ?? error.message).replace(/\S*\d\S*/g, '#').slice(0, 70);
      const e = seen.get(k) ?? { n: 0 };
      e.n++;
      if (!e.s || history.story.length < e.l) {
        e.l = history.story.length;
        e.s = `seed ${seed} ${history.faults[0] ?? error.message.slice(0, 500)} at ${history.clock.now}\n${history.story.join('\n')}`;
      }
      seen.set(k, e);
    }
  }
  for (const [k, e] of seen) console.log(e.n, k, '\n', e.s);
  return seen.size || undefined;
}

test(`${runs} random histories keep the promises`, async () => {
  expect(await firstFailure()).toBeUndefined();
});
