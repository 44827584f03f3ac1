import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { quoteWord } from '../../src/lib/words.ts';
import { withEnvRules } from '../../src/model/app-json/env.ts';
import { parseAppJson } from '../../src/model/app-json/parse.ts';
import { parseEnvFile } from '../../src/model/env-file.ts';
import { forAll, madeOf, orRefusal } from '../support/property.ts';

describe('a .env', () => {
  test.each([
    ['A=1', '1'],
    ['  export A = two words  # why', 'two words'],
    ['A=pass#word', 'pass#word'],
    ['A= # nothing', ''],
    ["A=it's=$HOME", "it's=$HOME"],
    ['A="a # \\"b\\"\\n\\d" # why', 'a # "b"\n\\d'],
    ["A='one\n\\n two'", 'one\n\\n two'],
    ['A=1\n\n# A=3\nA=2\n', '2'],
  ])('of %j sets A to %j', (text, value) => {
    expect(parseEnvFile(text)).toEqual(new Map([['A', value]]));
  });

  test.each(['secret', 'B: secret', '1B=secret', 'B="secret', 'B="a"secret', 'B=“secret”'])(
    'with %j is refused by its line, without showing it',
    (line) => {
      expect(() => parseEnvFile(`A="1\n2"\n${line}\nC=3`)).toThrow(/^Line 3 (?!.*secret)/);
    },
  );

  test('gives back any value that a shell would quote, and refuses or reads any text', () => {
    forAll(
      fc.string({ unit: 'binary' }),
      madeOf('A', '=', '"', "'", '\\', '\n', ' ', '#', 'export '),
      (value, text) => {
        expect(parseEnvFile(`export A=${quoteWord(value)}\n`).get('A')).toBe(value);
        for (const key of orRefusal(() => parseEnvFile(text))?.keys() ?? []) expect(key).toMatch(/^\w+$/);
      },
    );
  });
});

describe('app.json', () => {
  const applied = (env, stored, isFirst) =>
    Object.fromEntries(
      withEnvRules(
        new Map(Object.entries(stored)),
        new Map(),
        parseAppJson(JSON.stringify({ env })).tasks.env,
        isFirst,
      ),
    );

  test('gives defaults to a first deploy, and synced values to every one', () => {
    const env = {
      A: 'a',
      B: { value: 2 },
      C: { value: 'c', sync: true },
      D: { generator: 'secret' },
      E: { required: false },
    };
    expect(applied(env, { A: 'own', C: 'own' }, true)).toEqual({
      A: 'own',
      B: '2',
      C: 'c',
      D: expect.stringMatching(/^[0-9a-f]{64}$/),
    });
    expect(applied(env, { C: 'own' }, false)).toEqual({ C: 'c' });
    expect(() => applied({ A: { description: 'x' }, B: {} }, {}, true)).toThrow('requires A and B');
  });

  test('may have comments and trailing commas, and an error names its line', () => {
    expect(parseAppJson('// top\n{"env": {"URL": "http://a//b", /* why */},}').tasks.env[0][1].value).toBe(
      'http://a//b',
    );
    expect(() => parseAppJson('{\n"a": 1\n"b": 2}')).toThrow('line 3: comma expected');
    expect(() => parseAppJson('['.repeat(500_000))).toThrow('app.json is not valid');
  });

  test('of any shape is read or refused', () => {
    forAll(fc.jsonValue(), (junk) => {
      for (const json of [
        junk,
        { env: junk },
        { env: { A: junk } },
        { env: { A: { value: junk, sync: junk, generator: junk } } },
      ])
        for (const [, { value }] of orRefusal(() => parseAppJson(JSON.stringify(json)))?.tasks.env ?? [])
          expect(['string', 'undefined']).toContain(typeof value);
    });
  });
});
