import { describe, vi } from 'vitest';
import { AWKWARD } from '../../support/awkward/index.ts';
import { testExactCopies } from '../../support/exact-suite.ts';

vi.setConfig({ testTimeout: 600_000, hookTimeout: 600_000 });

describe.each([AWKWARD.postgres, AWKWARD.redis, AWKWARD.mariadb])('$kind', (awkward) =>
  testExactCopies(awkward),
);
