import { describe } from 'vitest';
import { AWKWARD } from '../../support/awkward/index.ts';
import { testExactCopies } from '../../support/exact-suite.ts';

describe.each([AWKWARD.postgres, AWKWARD.redis, AWKWARD.mariadb])('$kind', (awkward) =>
  testExactCopies(awkward),
);
