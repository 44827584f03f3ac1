import { describe } from 'vitest';
import { AWKWARD } from '../../support/awkward/index.ts';
import { testExactCopies } from '../../support/exact-suite.ts';

describe.each([AWKWARD.mysql, AWKWARD.mongo])('$kind', (awkward) => testExactCopies(awkward));
