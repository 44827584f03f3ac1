import fc from 'fast-check';
import { expect } from 'vitest';
import { BerthError } from '../../src/lib/errors.ts';

/** By the source of each function given to `orRefusal` in the present property, whether it has accepted anything. */
const hasAccepted = new Map();

/** A property test with a fixed seed, so that a failure repeats. */
export function forAll(...arbitrariesAndCheck) {
  const check = arbitrariesAndCheck.pop();
  hasAccepted.clear();
  fc.assert(
    fc.property(...arbitrariesAndCheck, (...values) => void check(...values)),
    { seed: 20261220, numRuns: 500 },
  );
  expectEachToHaveAccepted();
}

export async function forAllAsync(...arbitrariesAndCheck) {
  const check = arbitrariesAndCheck.pop();
  hasAccepted.clear();
  await fc.assert(
    fc.asyncProperty(...arbitrariesAndCheck, async (...values) => void (await check(...values))),
    { seed: 20261220, numRuns: 150 },
  );
  expectEachToHaveAccepted();
}

/** A property of what a parser accepts is empty if the parser has refused everything. */
function expectEachToHaveAccepted() {
  const idle = [...hasAccepted].filter(([, accepted]) => !accepted).map(([source]) => source);
  expect(idle, 'These refused every input').toEqual([]);
}

/** Text made of the pieces that a parser cares about. */
export const madeOf = (...pieces) =>
  fc.array(fc.constantFrom(...pieces), { maxLength: 14 }).map((parts) => parts.join(''));

/** The result, or undefined for a clear refusal. Any other error fails the test. */
export function orRefusal(parse) {
  const accepted = (result) => hasAccepted.set(String(parse), true) && result;
  if (!hasAccepted.has(String(parse))) hasAccepted.set(String(parse), false);
  try {
    const result = parse();
    return result instanceof Promise ? result.then(accepted, unlessRefusal) : accepted(result);
  } catch (error) {
    return unlessRefusal(error);
  }
}

function unlessRefusal(error) {
  if (!(error instanceof BerthError)) throw error;
}
