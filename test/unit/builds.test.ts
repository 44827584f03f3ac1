import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { buildInputs } from '../../src/build/build-inputs.ts';
import { BuildProgress } from '../../src/build/progress.ts';
import { CONFIG_SECRET, FOLLOW_CONFIG, run } from '../../src/build/recipe.ts';
import { Transcript } from '../../src/deploy/building/transcript.ts';
import { Slots } from '../../src/lib/slots.ts';
import { splitWords } from '../../src/lib/words.ts';
import { LIMITS } from '../../src/model/limits.ts';
import { secretMasker } from '../../src/model/masking.ts';
import { forAll } from '../support/property.ts';

test("build progress keeps the steps, their output and the error, and drops BuildKit's bookkeeping", () => {
  const progress = new BuildProgress();
  const client = `#1 [internal] load .dockerignore
#1 transferring context: 2B done
#1 DONE 0.0s

#4 [1/2] FROM busybox@sha256:abc
#4 CACHED
#5 [2/2] RUN make
#5 sha256:0123
#5 0.31 DONE 3 of 4
#5 0.32
#5 ...
#5 [2/2] RUN make
#5 ERROR: exit code: 2
------
 > [2/2] RUN make:
0.31 DONE 3 of 4
------
failed to solve`;
  expect(client.split('\n').flatMap((line) => progress.translate(line))).toEqual([
    '[1/2] FROM busybox',
    '[2/2] RUN make',
    '  DONE 3 of 4',
    '  ',
    '  ERROR: exit code: 2',
    'failed to solve',
  ]);
});

describe('build inputs', () => {
  const inputs = (dockerfile, config, salt = 'salt') =>
    buildInputs(dockerfile, new Map(Object.entries(config)), salt);
  const config = { A: '1', B: '2', C: '3', NPM_TOKEN: '4' };

  test.each([
    ['ARG A\narg B=default', ['A', 'B'], []],
    ['ARG A="x B y" \\\n  # C\n  NPM_TOKEN', ['A', 'NPM_TOKEN'], []],
    ['# ARG A\nENV B=1\nRUN echo ARG C', [], []],
    [
      'RUN --mount=id=A,type=secret --mount=type=secret,target=/x/B --mount=type=cache,id=C true',
      [],
      ['A', 'B'],
    ],
    ['RUN \\\n --mount=type=secret,id=npm-token,required true', [], ['npm-token']],
  ])('%j gets the arguments %j and the secrets %j', (dockerfile, args, secrets) => {
    const given = inputs(dockerfile, config);
    expect([[...given.args.keys()], [...given.secrets.keys()]]).toEqual([args, secrets]);
  });

  test('differ only when the build could', () => {
    const differs = (dockerfile, change) =>
      inputs(dockerfile, config).fingerprint !== inputs(dockerfile, { ...config, ...change }).fingerprint;
    const built = `${FOLLOW_CONFIG}\n${run('make')}`;
    expect([differs('ARG A', { A: 'x' }), differs(built, { B: 'x' })]).toEqual([true, true]);
    expect([
      differs('ARG A', { B: 'x' }),
      differs(run('install'), { B: 'x' }),
      differs(built, { JAVA_OPTS: 'x' }),
    ]).toEqual([false, false, false]);
    expect(inputs(built, config, 'other').args).not.toEqual(inputs(built, config).args);
  });

  test('export any value as it is', () => {
    forAll(fc.string({ unit: 'binary' }), (value) => {
      expect(splitWords(inputs(run('make'), { A: value }).secrets.get(CONFIG_SECRET))).toEqual([
        'export',
        `A=${value}`,
      ]);
    });
  });

  test('that look secret are masked in output', () => {
    const mask = secretMasker(
      new Map(Object.entries({ API_KEY: 'abcdef1', MODE: 'production', DB: 'pg://u:hunter22@h/d' })),
    );
    expect(mask('abcdef1 production pg://u:hunter22@h/d')).toBe('*** production pg://u:***@h/d');
  });
});

test('slots admit work in order, and one who stops waiting takes none', async () => {
  let count = 1;
  const slots = new Slots(() => count);
  const [begun, finish] = [[], []];
  const leaving = new AbortController();
  const take = (name, { signal } = new AbortController()) =>
    slots
      .take(() => new Promise((resolve) => finish.push(resolve) && begun.push(name)), signal)
      .catch(() => {});
  const settled = () => new Promise(setImmediate).then(() => begun.join(''));
  void [take('a'), take('b', leaving), take('c'), take('d')];
  leaving.abort();
  expect(await settled()).toBe('a');
  finish[0]();
  expect(await settled()).toBe('ac');
  count = 2;
  slots.fill();
  expect(await settled()).toBe('acd');
});

test('a transcript keeps the end of a long output, and says so', async () => {
  const transcript = new Transcript();
  for (let line = 0; line < 200_000; line++) transcript.add(`line ${line}\n`);
  const kept = transcript.end();
  expect(kept.length).toBeLessThan(LIMITS.builds.outputBytes + 100);
  expect(kept).toMatch(/^ +\(earlier output was not kept\)\nline \d+\n[\s\S]*line 199999\n$/);
  const followed = [];
  for await (const text of transcript.follow(new AbortController().signal)) followed.push(text);
  expect(followed).toEqual([kept]);
});
