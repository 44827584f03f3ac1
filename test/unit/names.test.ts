import fc from 'fast-check';
import { expect, test } from 'vitest';
import { shown } from '../../src/lib/errors.ts';
import { checkConfig, parseConfigKey } from '../../src/model/config.ts';
import { defaultHostname, parseAppName, parseHostname, parseRemotePath } from '../../src/model/names.ts';
import { routeKey } from '../../src/proxy/routes.ts';
import { forAll, madeOf, orRefusal } from '../support/property.ts';

const nameLike = madeOf(
  'a',
  'B',
  '9',
  '-',
  '.',
  '..',
  '/',
  '_',
  ' ',
  '\n',
  'é',
  '.git',
  '~',
  ':',
  'x'.repeat(30),
);

test.each(['a', '1', 'my-app', 'example.com', 'review-app-v1.2', 'x'.repeat(63)])(
  '%s is an app name',
  (name) => {
    expect(parseAppName(name)).toBe(name);
  },
);

test.each(['', 'App', 'a_b', '-a', 'a-', 'a..b', '.', '..', 'a/b', 'a.git', 'a\n', 'x'.repeat(64)])(
  '%j is not',
  (name) => {
    expect(() => parseAppName(name)).toThrow('not a valid app name');
  },
);

test('an accepted app name is one path segment, and leads to a hostname that routes', () => {
  forAll(nameLike, (text) => {
    const app = orRefusal(() => parseRemotePath(text));
    if (app === undefined) return;
    expect(app).toMatch(/^[a-z0-9][a-z0-9.-]*$/);
    const hostname = defaultHostname(app, 'example.com');
    expect(routeKey(`${hostname.toUpperCase()}.:80`)).toBe(parseHostname(hostname));
  });
});

test('the name that a refusal suggests is valid', () => {
  forAll(nameLike, (text) => {
    try {
      parseAppName(text);
    } catch (error) {
      const [, suggestion] = /such as (.*)\.$/.exec(error.details.advice);
      expect(parseAppName(suggestion)).toBe(suggestion);
    }
  });
});

test.each([
  [' WWW.Example.COM. ', 'www.example.com'],
  ['Bücher.example', 'xn--bcher-kva.example'],
  ['192.0.2.1', '192.0.2.1'],
  ['123', '123'],
])('hostname %j is %s', (text, hostname) => {
  expect(parseHostname(text)).toBe(hostname);
});

test('an accepted hostname is plain, and is accepted again unchanged', () => {
  forAll(fc.oneof(nameLike, fc.string({ unit: 'grapheme' })), (text) => {
    const hostname = orRefusal(() => parseHostname(text));
    if (hostname === undefined) return;
    expect(hostname).toMatch(/^[a-z0-9.-]{1,253}$/);
    expect(parseHostname(hostname)).toBe(hostname);
  });
});

test('text shown in a message cannot move the cursor or start a line', () => {
  forAll(fc.string({ unit: 'binary', maxLength: 200 }), (text) => expect(shown(text)).not.toMatch(/\p{Cc}/u));
});

test('config that no container could take is refused, without showing it', () => {
  const many = Array.from({ length: 9 }, (_, index) => [`K${index}`, 's'.repeat(60_000)]);
  for (const pairs of [
    [['A', 'sss\0']],
    [['A', 's'.repeat(65_537)]],
    [['PORT', '0']],
    [['PORT', '65536']],
    many,
  ]) {
    expect(() => checkConfig(new Map(pairs))).toThrow(/^(?!.*sss)/);
  }
  expect(() => checkConfig(new Map([['A', 's'.repeat(65_536)]]))).not.toThrow();
  for (const key of ['', '1A', 'A-B', 'A B', 'A\n'])
    expect(() => parseConfigKey(key)).toThrow('not a valid config key');
});
