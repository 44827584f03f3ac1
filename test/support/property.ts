import fc from 'fast-check';
import { BerthError } from '../../src/lib/errors.ts';

/** A property test with a fixed seed, so that a failure repeats. */
export function forAll(...arbitrariesAndCheck) {
  const check = arbitrariesAndCheck.pop();
  fc.assert(
    fc.property(...arbitrariesAndCheck, (...values) => void check(...values)),
    { seed: 20261220, numRuns: 500 },
  );
}

export function forAllAsync(...arbitrariesAndCheck) {
  const check = arbitrariesAndCheck.pop();
  return fc.assert(
    fc.asyncProperty(...arbitrariesAndCheck, async (...values) => void (await check(...values))),
    { seed: 20261220, numRuns: 150 },
  );
}

/** Text made of the pieces that a parser cares about. */
export const madeOf = (...pieces) =>
  fc.array(fc.constantFrom(...pieces), { maxLength: 14 }).map((parts) => parts.join(''));

/** The result, or undefined for a clear refusal. Any other error fails the test. */
export function orRefusal(parse) {
  try {
    const result = parse();
    return result instanceof Promise ? result.catch(unlessRefusal) : result;
  } catch (error) {
    return unlessRefusal(error);
  }
}

function unlessRefusal(error) {
  if (!(error instanceof BerthError)) throw error;
}
