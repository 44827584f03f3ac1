import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { parseChecksFile } from '../../src/build/checks-file.ts';
import { mayRestart } from '../../src/containers/settings.ts';
import { imagesIn } from '../../src/deploy/building/dockerfile-reach.ts';
import { isPublicAddress } from '../../src/lib/addresses.ts';
import { parseAppJson } from '../../src/model/app-json/parse.ts';
import { parseMount } from '../../src/model/mounts.ts';
import { parseHostPattern } from '../../src/model/names.ts';
import { parsePortMapping } from '../../src/model/port-mappings.ts';
import { amountOf, checkResources } from '../../src/model/resources.ts';
import { nextRun } from '../../src/model/schedule.ts';
import { findRoute } from '../../src/proxy/routes.ts';
import { Traffic } from '../../src/proxy/traffic.ts';
import { forAll, madeOf, orRefusal } from '../support/property.ts';

describe('addresses', () => {
  const OWN = ['203.0.113.7', '2001:db8::7'];

  test.each(
    `0.0.0.0 10.1.2.3 100.100.100.200 127.0.0.2 169.254.169.254 172.31.0.1 192.168.1.1 224.0.0.1 255.255.255.255
    :: ::1 ::ffff:10.0.0.1 ::ffff:7f00:1 64:ff9b::a00:1 2002:a00:1:: fd00:ec2::254 fe80::1 ff02::1
    203.0.113.7 2001:0db8:0::7 localhost`.split(/\s+/),
  )('%s is not public', (address) => {
    expect(isPublicAddress(address, OWN)).toBe(false);
  });

  test.each(['203.0.113.8', '172.32.0.1', '100.128.0.1', '2001:db8::8'])('%s is public', (address) => {
    expect(isPublicAddress(address, OWN)).toBe(true);
  });

  test('no IPv4 address becomes public by being written as IPv6', () => {
    forAll(fc.ipV4(), fc.constantFrom('::', '::ffff:', '64:ff9b::'), (address, prefix) => {
      expect(isPublicAddress(prefix + address, OWN)).toBe(false);
    });
  });
});

describe("a limited key's Dockerfile", () => {
  const images = (text, config = {}) => imagesIn(text, new Map(Object.entries(config)));

  test.each([
    [
      'FROM a AS Build\nFROM --platform=linux/amd64 b:1\nCOPY --from=build x y\nCOPY --from=0 x y',
      ['a', 'b:1'],
    ],
    ['# syntax=docker/dockerfile:1\nARG V=1\nFROM a:$V\nADD x.tar /', ['a:1']],
    [
      'FROM scratch\ncopy --chown=1 \\\n # why\n --fr\\\nom=c x y\nRUN --mount=type=bind,from=d,target=/x true',
      ['c', 'd'],
    ],
    ['FROM a\nONBUILD COPY --from=b x y\nRUN echo --from=no', ['a', 'b']],
    ['FROM a\nRUN cat <<E\nFROM a AS b\nE\nCOPY --from=b x y', ['a', 'b']],
    ['FROM a\nRUN python <<E\nfrom os import path\nE', ['a']],
  ])('%j uses %j', (text, expected) => {
    expect(images(text)).toEqual(expected);
  });

  test('takes a variable from the config, as the build will', () => {
    expect(images('ARG BASE=a\nFROM $BASE', { BASE: 'host.test/b' })).toEqual(['host.test/b']);
  });

  test.each([
    '# syntax=someone/frontend\nFROM a',
    '#escape=`\nFROM a',
    'FROM $UNKNOWN',
    'ARG B=a\nARG B=b\nFROM $B',
    'FROM a\nADD http://host/x /',
    'FROM a\nADD ["ht\\u0074p\\u003a//host", "/"]',
    'FROM a\nADD $URL /',
    'FROM a\nCOPY --from="b" x y',
    'FROM a\nRUN --network=host true',
    'ARG BUILDKIT_SYNTAX\nFROM a',
  ])('%j is refused', (text) => {
    expect(() => images(text)).toThrow('A limited key cannot build');
  });
});

test('an exact name beats the longest wildcard, which beats _, and an extra port has routes of its own', () => {
  const names = ['a.b.test', '*.b.test', '*.test', '_', 'a.b.test:8080'];
  const table = new Map(names.map((name) => [name, name]));
  const found = ['A.b.test.:80', 'x.y.b.test', 'b.test', 'test', 'a.b.test:8080:1'].map((host) =>
    findRoute(table, host),
  );
  expect(found).toEqual(['a.b.test', '*.b.test', '*.test', '_', '_']);
  expect([findRoute(table, 'a.b.test', 8080), findRoute(table, 'b.test', 8080)]).toEqual([
    'a.b.test:8080',
    undefined,
  ]);
});

test('a request goes to the replica with the fewest in flight, and otherwise to each in turn', () => {
  const traffic = new Traffic({});
  const backends = ['a', 'b', 'c'].map((containerId) => ({ containerId }));
  const next = (count) => Array.from({ length: count }, () => traffic.choose(backends).containerId).join('');
  expect(next(6)).toBe('abcabc');
  traffic.begin('a', {});
  expect(next(4)).toBe('bcbc');
});

test.each([
  ['5/20 * * * *', new Date(2026, 0, 1, 12, 25)],
  ['@DAILY', new Date(2026, 0, 2)],
  [' 0  3 * * mon ', new Date(2026, 0, 5, 3)],
  ['* * * * * *', undefined],
  ['0 0 31 2 *', undefined],
  ['61 * * * *', undefined],
  ['2027-01-01T00:00:00', undefined],
])('after noon and ten, %j is next due at %s', (schedule, expected) => {
  expect(nextRun(schedule, new Date(2026, 0, 1, 12, 10))).toEqual(expected);
});

test.each([
  ['512', 512 * 2 ** 20],
  ['1.5G', 1.5 * 2 ** 30],
  ['256 MiB', 2 ** 28],
  ['256mb', 2 ** 28],
  ['10485760b', 10 * 2 ** 20],
])('%s of memory is %i bytes', (text, bytes) => {
  expect(amountOf('memory', text)).toBe(bytes);
});

test('limits that Docker would refuse at the next start are refused now', () => {
  const limit = (type, resource, value, kind = 'limit') => ({ type, kind, resource, value });
  expect(() => checkResources([limit('_default_', 'memory-swap', '64')], 2)).toThrow('needs a --memory');
  expect(() =>
    checkResources([limit('_default_', 'memory', '128', 'reserve'), limit('web', 'memory', '64')], 2),
  ).toThrow('reserved');
});

test.each([
  ['always', 0, 99, true],
  ['no', 1, 0, false],
  ['on-failure', 0, 0, false],
  ['on-failure:2', 1, 1, true],
  ['on-failure:2', 1, 2, false],
])('under %s, code %i after %i crashes restarts: %s', (policy, code, crashes, expected) => {
  expect(mayRestart(policy, code, crashes)).toBe(expected);
});

test('whatever is accepted as a mount, a mapping or a domain is one', () => {
  const pieces = madeOf('/', '..', ':', 'a', 'ro', '.', '*', '80', 'http', ' ', '\n', '_');
  forAll(fc.constantFrom('', 'a:/a', 'http:80:1'), pieces, (start, rest) => {
    const text = start + rest;
    const mount = orRefusal(() => parseMount(text));
    if (mount)
      expect(`${mount.source}:${mount.target}`).toMatch(
        /^(?!.*\/\.\.(?:[/:]|$))(?:\w[\w.-]*|\/[^:\n]+):\/[^:\n]+$/,
      );
    expect(orRefusal(() => parsePortMapping(text))?.hostPort ?? 1).toBeGreaterThan(0);
    expect(orRefusal(() => parseHostPattern(text)) ?? '_').toMatch(/^(?:_|(?:\*\.)?[a-z0-9.-]+)$/);
  });
});

describe('app.json', () => {
  const parse = (json) => parseAppJson(JSON.stringify(json));

  test('a formation that leaves web out does not run it, and a check that will not run is pointed out', () => {
    expect(parse({ formation: { Worker: { quantity: 2 } } }).tasks.formation).toEqual([
      ['web', 0],
      ['worker', 2],
    ]);
    expect(parse({ formation: { web: { max_parallel: 2 } } }).tasks.formation).toEqual([]);
    expect(parse({ healthchecks: { web: [{ path: '/' }] } }).warnings).toEqual([
      expect.stringContaining('healthchecks.web[0]'),
    ]);
  });

  test.each([
    [{ cron: [{ command: 'x', schedule: 'daily' }] }, 'cron[0].schedule is not five fields'],
    [{ cron: [{ schedule: '@daily' }] }, 'cron[0].command is missing'],
    [{ formation: { web: { quantity: '2' } } }, 'formation.web.quantity is not a whole number'],
    [{ healthchecks: { web: { type: 'startup' } } }, 'healthchecks.web is not a list'],
    [{ healthchecks: { web: [{ type: 'startup', path: '/a b' }] } }, 'is not a path'],
    [{ scripts: { dokku: { predeploy: ['x'] } } }, 'scripts.dokku.predeploy is not a string'],
  ])('%j is refused by its place', (json, message) => {
    expect(() => parse(json)).toThrow(message);
  });

  test('of any shape is stored as it was read, or refused', () => {
    forAll(
      fc.jsonValue(),
      fc.constantFrom('path', 'command', 'uptime', 'port', 'httpHeaders', 'wait', 'scheme'),
      (junk, key) => {
        const shapes = [
          { cron: junk },
          { cron: [junk] },
          { formation: { web: junk } },
          { scripts: junk },
          { healthchecks: { web: [{ type: 'startup', [key]: junk }] } },
        ];
        for (const tasks of shapes.flatMap((json) => orRefusal(() => parse(json))?.tasks ?? []))
          expect(JSON.parse(JSON.stringify(tasks))).toEqual(tasks);
      },
    );
  });
});

test("a stage's ARG does not hide what FROM will use", () => {
  expect(() => imagesIn('FROM alpine\nARG P=x\nFROM $P/private:1', new Map())).toThrow('limited key');
});

test('a CHECKS file is read line by line, or refused', () => {
  expect(
    parseChecksFile('# checks\n/health all ok\n//api.example.com/v1\nattempts = 2 # few\n'),
  ).toMatchObject([
    { attempts: 2, probe: { path: '/health', content: 'all ok', headers: [] } },
    { attempts: 2, probe: { path: '/v1', headers: [['host', 'api.example.com']] } },
  ]);
  forAll(madeOf('/', '//', 'WAIT=', '9', ' ', '\n', '#', 'a', 'http:'), (text) => {
    for (const { probe } of orRefusal(() => parseChecksFile(text)) ?? [])
      expect(probe.path).toMatch(/^\/\S*$/);
  });
});
