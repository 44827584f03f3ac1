import { defineConfig } from 'vitest/config';

// These only end a test that hangs. Beside two other suites, a test takes several times as long as it does alone.
const withEngine = { testTimeout: 300_000, hookTimeout: 300_000 };

export default defineConfig({
  test: {
    reporters: ['default', './test/support/times-reporter.ts'],
    projects: [
      { test: { name: 'unit', include: ['test/unit/*.test.ts'], testTimeout: 30_000 } },
      { test: { name: 'simulation', include: ['test/simulation/*.test.ts'], testTimeout: 1_800_000 } },
      {
        test: {
          ...withEngine,
          name: 'e2e',
          include: ['test/e2e/*.test.ts'],
          maxWorkers: 3,
          sequence: { groupOrder: 1 },
        },
      },
      {
        test: {
          ...withEngine,
          name: 'more',
          include: ['test/e2e/more/*.test.ts'],
          // The concurrent tests mostly wait for the clock.
          maxConcurrency: 12,
          maxWorkers: 3,
          sequence: { groupOrder: 1 },
        },
      },
      // Berth meets files that containers own, so here it runs as an installed one does, and not as root.
      {
        test: {
          testTimeout: 900_000,
          hookTimeout: 900_000,
          name: 'data',
          include: ['test/e2e/data/*.test.ts'],
          env: { BERTH_TEST_UNPRIVILEGED: '1' },
          maxWorkers: 3,
          sequence: { groupOrder: 1 },
        },
      },
      // These restart or crowd the engine, so they have it to themselves.
      {
        test: {
          ...withEngine,
          name: 'alone',
          include: ['test/e2e/alone/*.test.ts'],
          maxWorkers: 1,
          sequence: { groupOrder: 2 },
        },
      },
      {
        test: {
          ...withEngine,
          name: 'full',
          include: ['test/e2e/full/*.test.ts'],
          maxWorkers: 1,
          sequence: { groupOrder: 3 },
        },
      },
      {
        test: {
          ...withEngine,
          name: 'dokku',
          include: ['test/e2e/dokku/*.test.ts'],
          maxWorkers: 2,
          sequence: { groupOrder: 5 },
        },
      },
      {
        test: {
          ...withEngine,
          name: 'languages',
          include: ['test/e2e/languages/*.test.ts'],
          maxWorkers: 1,
          sequence: { groupOrder: 4 },
        },
      },
    ],
  },
});
