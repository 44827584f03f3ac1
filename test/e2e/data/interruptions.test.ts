// The table of interruptions: each kind of database, each operation, each step that it prints, and each fault.
// By default this runs a seeded sample. BERTH_TEST_TABLE=<file> runs all of it, and adds a line for each case to that file.
import { appendFileSync } from 'node:fs';
import { afterAll, beforeAll, describe, expect, test, vi } from 'vitest';
import { randomFrom } from '../../simulation/clock.ts';
import { AWKWARD } from '../../support/awkward/index.ts';
import { Bench, FAULTS, OPERATIONS } from '../../support/interruptions.ts';

vi.setConfig({ testTimeout: 3_600_000 });

const TABLE = process.env.BERTH_TEST_TABLE;
const SEED = Number(process.env.BERTH_TEST_SEED ?? 1);
// These are the same for every kind of database.
const ONLY_ONCE = ['rename', 'return of replaced storage'];
// How many operations the sample has for each kind. The slower a kind's server is to start, the fewer.
const SAMPLED = { redis: 11, postgres: 4, mariadb: 1, mysql: 1, mongo: 1 };

describe.each(Object.values(AWKWARD))('$kind', (awkward) => {
  const { kind } = awkward;
  const random = randomFrom(SEED * 100 + Object.keys(AWKWARD).indexOf(kind));
  const all = Object.keys(OPERATIONS).filter((name) => kind === 'redis' || !ONLY_ONCE.includes(name));
  const ranks = new Map(all.map((name) => [name, random.upTo(1e6)]));
  const sample = all.toSorted((a, b) => ranks.get(a) - ranks.get(b)).slice(0, SAMPLED[kind]);
  const bench = new Bench(awkward);
  beforeAll(() => bench.open());
  afterAll(() => bench.close());

  /** Resolves to the length of each step. */
  async function tryCase(name, how) {
    const line = (outcome) => `${[kind, name, how.fault, how.step, how.delayMs, outcome].join('\t')}\n`;
    const note = (outcome) => TABLE && how.fault && appendFileSync(TABLE, line(outcome));
    const { wasReached, isDone, stepsMs } = await OPERATIONS[name](bench, how).catch((error) => {
      note('failed');
      throw new Error(`${JSON.stringify(how)} with seed ${SEED}: ${error.message}`, { cause: error });
    });
    note(!wasReached ? 'ended first' : isDone ? 'finished' : 'undone');
    return stepsMs;
  }

  test.each(all.filter((name) => TABLE || sample.includes(name)))(
    '%s is finished or undone',
    async (name) => {
      expect.hasAssertions();
      if (!TABLE) {
        await tryCase(name, {
          fault: random.pick(...FAULTS),
          step: random.pick(1, 2, 3),
          delayMs: random.upTo(800),
        });
        return;
      }
      // A run with no fault shows how many steps there are, and each fault then comes at a random moment of each.
      const stepsMs = await tryCase(name, { step: Number.POSITIVE_INFINITY });
      for (const [step, ms] of stepsMs.entries())
        for (const fault of FAULTS) await tryCase(name, { fault, step, delayMs: random.upTo(ms) });
    },
  );
});
