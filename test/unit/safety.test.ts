import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, test, vi } from 'vitest';
import { baseImagesOf } from '../../src/build/base-images.ts';
import { findDockerClient } from '../../src/build/docker-client.ts';
import { wrappedArgv } from '../../src/containers/process-command.ts';
import { fallbackOf } from '../../src/features/releases/crash-loops.ts';
import { Background } from '../../src/host/background.ts';
import { withChanges } from '../../src/model/config.ts';
import { isImageReference } from '../../src/model/image-reference.ts';
import { whyPullFailed } from '../../src/model/pull-failure.ts';
import { forAll, madeOf } from '../support/property.ts';

test.each([
  ['FROM node:24 AS build\nFROM nginx\nCOPY --from=build /a /b', ['nginx', 'node:24'], true],
  ['FROM golang AS dev\nFROM scratch\nCOPY --chown=1 --from=alpine:3 /a /b', ['alpine:3'], true],
  [
    'FROM node AS node\nFROM node\nRUN --mount=type=bind,from=0 --mount=from=tools x --from=y',
    ['tools', 'node'],
    true,
  ],
  [
    `# syntax=docker/dockerfile:1\nARG V=20\nARG OS\nfrom --platform=$BUILDPLATFORM node:$V-\${OS:-slim}`,
    ['docker/dockerfile:1', 'node:22-slim'],
    true,
  ],
  ['FROM --platform=linux/arm64 node', [], false],
  ['FROM node:$UNKNOWN', [], false],
])('%j is built on %j', (dockerfile, images, isComplete) => {
  expect(baseImagesOf(dockerfile, new Map([['V', '22']]))).toEqual({ images, isComplete });
});

test('any Dockerfile gives only names of images', () =>
  forAll(
    madeOf(
      'FROM ',
      'ARG ',
      'COPY ',
      '--from=',
      'a',
      '0',
      '$',
      '{',
      '}',
      ':-',
      '=',
      ' AS ',
      '\n',
      '\\',
      '"',
      '-',
    ),
    (text) => {
      expect(baseImagesOf(text, new Map()).images.every(isImageReference)).toBe(true);
    },
  ));

test.each([
  ['toomanyrequests: You have reached your unauthenticated pull rate limit.', 'rate-limited'],
  [
    'failed to authorize: failed to fetch anonymous token: Get "https://auth.example/token": dial tcp: i/o timeout',
    'unreachable',
  ],
  [
    'failed to authorize: failed to fetch oauth token: unexpected status: 503 Service Unavailable',
    'unreachable',
  ],
  ['failed to authorize: failed to fetch oauth token: unexpected status: 401 Unauthorized', 'refused'],
  ['pull access denied for acme/timeout, repository does not exist', 'refused'],
  ['manifest for acme/auth:9 not found: manifest unknown', 'missing'],
])('%s is %s', (complaint, why) => {
  expect(whyPullFailed(complaint)).toBe(why);
});

test.each([
  [
    'the release before',
    [
      [{ kind: 'deploy' }, 0],
      [{ kind: 'deploy' }, 100],
    ],
    1,
  ],
  ['nothing before a first release', [[{ kind: 'deploy' }, 0]], undefined],
  [
    "nothing after a person's rollback",
    [
      [{ kind: 'deploy' }, 0],
      [{ kind: 'deploy' }, 100],
      [{ kind: 'rollback', to: 1, isAutomatic: false }, 200],
    ],
    undefined,
  ],
  [
    'one further back, if its first choice had never lasted',
    [
      [{ kind: 'deploy' }, 0],
      [{ kind: 'deploy' }, 100],
      [{ kind: 'config' }, 110],
      [{ kind: 'rollback', to: 2, isAutomatic: true }, 120],
    ],
    1,
  ],
  [
    'nothing, if its first choice had lasted',
    [
      [{ kind: 'deploy' }, 0],
      [{ kind: 'deploy' }, 100],
      [{ kind: 'config' }, 200],
      [{ kind: 'rollback', to: 2, isAutomatic: true }, 210],
    ],
    undefined,
  ],
])('a crash loop falls back on %s', (_name, history, expected) => {
  const releases: any[] = history.map(([cause, seconds]: any, at) => ({
    number: at + 1,
    cause,
    createdAt: seconds * 1000,
  }));
  expect(fallbackOf(releases.at(-1), (number) => releases[number - 1])?.number).toBe(expected);
});

test('changes to config carry over to another, and nothing else does', () => {
  const config = fc
    .dictionary(fc.constantFrom('A', 'B', 'C'), fc.constantFrom('1', '2'))
    .map((each) => new Map(Object.entries(each)));
  return forAll(fc.tuple(config, config, config), ([base, before, after]) => {
    for (const key of ['A', 'B', 'C'])
      expect(withChanges(base, before, after).get(key)).toBe(
        (before.get(key) === after.get(key) ? base : after).get(key),
      );
  });
});

test.each([
  [['/bin/sh', '-c', 'node a.js'], true],
  [['docker-entrypoint.sh', 'npm', 'start'], true],
  [['sh', '-c', 'exec node a.js'], false],
  [['docker-entrypoint.sh', 'node', 'a.js'], false],
  [['nginx', '-g', 'daemon off;'], false],
])('whether %j needs help to get its stop signal is %s', (argv, expected) => {
  expect(wrappedArgv(argv) !== undefined).toBe(expected);
});

test('a background job goes on after a throw, and its problem is logged once and then cleared', async () => {
  const [log, stop] = [{ warn: vi.fn(), info: vi.fn() }, new AbortController()];
  const background = new Background(log as any, stop.signal);
  const seen = [];
  const run = () => {
    if (seen.push(background.problems.get('Job')) <= 2) throw new Error('broken');
  };
  background.repeat({ name: 'Job', everyMs: 1, run });
  await vi.waitUntil(() => seen.length >= 4, 10_000);
  stop.abort();
  expect([seen.slice(0, 4), log.warn.mock.calls.length]).toEqual([
    [undefined, 'broken', 'broken', undefined],
    1,
  ]);
});

test('a Docker client that does not answer is not said to lack buildx', async ({ onTestFinished }) => {
  const directory = mkdtempSync(join(tmpdir(), 'berth-client.'));
  writeFileSync(join(directory, 'docker'), '#!/bin/sh\nexec sleep 100\n', { mode: 0o755 });
  vi.useFakeTimers({ toFake: ['setTimeout'] });
  onTestFinished(() => {
    vi.useRealTimers();
    rmSync(directory, { recursive: true });
  });
  const found = expect(findDockerClient(directory)).rejects.toThrow('"docker buildx version" timed out');
  vi.advanceTimersByTime(60_000);
  await found;
});
