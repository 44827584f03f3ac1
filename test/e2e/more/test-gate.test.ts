import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { site } from '../../support/apps.ts';
import { Berth } from '../../support/berth.ts';
import { docker, lines } from '../../support/engine.ts';
import { steadyLoad } from '../../support/http.ts';
import { eventually } from '../../support/processes.ts';

let berth;
beforeAll(async () => {
  berth = await Berth.start();
});
afterAll(() => berth.dispose());

const appJson = (section, more = {}) => ({ 'app.json': JSON.stringify({ berth: section, ...more }) });

describe('berth.test', () => {
  test('runs side by side in the build stage, without config, and only what has not passed', async () => {
    const meet = (own, other) =>
      `touch /meet/${own}; for i in $(seq 300); do test -e /meet/${other} && echo met && exit; sleep 0.1; done; false`;
    const files = {
      Dockerfile: `FROM busybox AS build\nARG API_KEY\nRUN --mount=type=cache,target=/meet touch /tool\nFROM busybox\nCOPY . /www\nCMD httpd -f -p $PORT -h /www\n`,
      'index.html': 'gated',
      ...appJson({
        test: {
          a: meet('a', 'b'),
          b: meet('b', 'a'),
          odd: `test -e /tool && echo "key=$API_KEY" '$HOME "é"' && exit 3`,
        },
      }),
    };
    await berth.ok('apps:create gated');
    await berth.ok('config:set gated API_KEY=production-secret');
    const repo = await berth.repo('gated', files);
    const first = await repo.refusedPush();
    expect(first).toMatch(/a {3}\| met/);
    expect(first).toContain('odd | key= $HOME "é"');
    expect(first).toMatch(/Passed: a and b[\s\S]*odd failed with exit code 3[\s\S]*Nothing was deployed/);
    expect(await repo.remoteRef()).toBe('');
    expect(await repo.refusedPush()).toMatch(
      /Already passed on these files: a and b[\s\S]*Testing: odd[\s\S]*odd \| key=/,
    );
    expect(await berth.ok("builds:debug gated 'ls /tool /meet; echo key=$API_KEY'")).toMatch(
      /tool[\s\S]*a\nb\nkey=$/,
    );
    expect(await berth.refused('builds:debug --test a gated')).toContain('No test "a" failed');
    expect(await repo.pushed(appJson({ test: 'true' }))).toContain('Passed: test');
    expect(await berth.refused('builds:debug gated')).toContain('did not fail');
  });

  test('that is mistyped fails the push, and one that hangs can be cancelled', async () => {
    const repo = await berth.repo('mistyped', { ...site('x'), ...appJson({ tests: 'true' }) });
    expect(await repo.refusedPush()).toContain('berth.tests is not "test", "verify" or "packages"');
    await repo.commit(appJson({ test: 'echo begun; sleep 600' }));
    const push = repo.startPush();
    await push.until(/\| begun/);
    await berth.ok('builds:cancel mistyped');
    expect(await push.done).toMatchObject({ code: 1, output: expect.stringContaining('Cancelled by admin') });
  });
});

test('builds:debug opens a terminal just before the step that failed', async () => {
  const repo = await berth.repo(
    'stuck',
    site(
      'x',
      'WORKDIR /work\nARG WHO=nobody\nRUN echo before > state\nRUN echo after > state && \\\n  exit 9\nRUN echo never',
    ),
  );
  expect(await repo.refusedPush()).toMatch(/For a shell just before that step: .*builds:debug stuck/);
  const shell = berth.startSsh('builds:debug stuck', { flags: ['-tt'], keepStdin: true });
  await shell.until(/echo after > state && exit 9[\s\S]*\/work #/);
  shell.child.stdin.write('echo "$(cat state) $WHO $(tty)"; exit 4\n');
  expect(await shell.done).toMatchObject({
    code: 4,
    output: expect.stringMatching(/before nobody \/dev\/(?:pts|console)/),
  });
  await eventually(async () => expect(await berth.containers('stuck')).toEqual([]));
});

test('berth.verify meets the new containers before any visitor does', async () => {
  const verify = { page: 'wget -qO- "$BERTH_URL" | grep good', config: 'test "$MODE" != broken' };
  const repo = await berth.deployed('verified', { ...site('good one'), ...appJson({ verify }) });
  const stop = steadyLoad(berth.httpPort, 'verified.berth.test', 1, 100_000, {
    method: 'GET',
    body: undefined,
  });
  await repo.commit({ 'index.html': 'bad' });
  expect(await repo.refusedPush()).toMatch(/deployed test page failed[\s\S]*v1 is still serving/);
  expect(await berth.refused('config:set verified MODE=broken')).toContain('deployed test config failed');
  expect(await stop()).toMatchObject({ failures: [], bodies: new Set(['good one']) });
  await eventually(async () => expect(await berth.containers('verified')).toHaveLength(1));
  expect(await repo.pushed({ 'index.html': 'good two' })).toContain('page   | good two');
});

test('a new worker takes no job before the deployed tests pass, where an old one is there to take them', async () => {
  const files = (version) => ({
    ...site(version),
    Procfile:
      'web: exec httpd -f -p $PORT -h /www\nworker: while :; do cat /www/index.html >> /jobs/taken; sleep 0.1; done',
    ...appJson({ verify: 'sleep 1; wget -qO- "$BERTH_URL" | grep good' }),
  });
  await berth.ok('apps:create working');
  await berth.ok('storage:mount working jobs:/jobs');
  await berth.ok('ps:scale working worker=1');
  const repo = await berth.deployed('working', files('good-one\n'));
  const takers = () => new Set(lines(readFileSync(join(berth.dataDir, 'storage/jobs/taken'), 'utf8')));
  await repo.commit(files('refused\n'));
  expect(await repo.refusedPush()).toContain('v1 is still serving');
  expect(takers()).toEqual(new Set(['good-one']));
  await repo.pushed(files('good-two\n'));
  expect(takers()).toEqual(new Set(['good-one', 'good-two']));
});

describe('a promotion', () => {
  test("runs the same image with the target's config, scripts and rules", async () => {
    const more = {
      env: { NEEDED: { required: true } },
      scripts: { dokku: { predeploy: 'echo "migrating $NEEDED" | tee /www/made' } },
    };
    for (const app of ['stage', 'prod']) await berth.ok(`apps:create ${app}`);
    expect(await berth.refused('releases:promote stage prod')).toContain('has not been deployed');
    await berth.ok('config:set stage NEEDED=stage-db');
    await berth.deployed('stage', { ...site('one'), ...appJson({}, more) });
    expect(await berth.refused('releases:promote stage prod')).toContain('config:set prod NEEDED=');
    await berth.ok('config:set prod NEEDED=prod-db');
    expect(await berth.ok('releases:promote stage prod')).toContain('migrating prod-db');
    const imageOf = async (app) =>
      docker('inspect', '--format', '{{.Image}}', (await berth.containers(app))[0]);
    expect(await imageOf('prod')).toBe(await imageOf('stage'));
    expect(await berth.json('releases prod')).toMatchObject([{ reason: 'promotion of stage v1' }]);
    expect(await berth.refused('ps:rebuild prod')).toContain('promoted');
    expect((await berth.ssh('releases:promote stage absent')).code).toBe(20);
    const side = await berth.repo('prod', site('side'), 'side');
    expect(await side.refusedPush()).toContain('this app deploys master or main');
  });

  test('is automatic only after deployed tests, and its failure leaves both apps serving', async () => {
    const repo = await berth.deployed('auto-stage', site('one'));
    await berth.ok('apps:create auto-prod');
    await berth.ok('releases:set auto-stage promote-to auto-prod');
    expect(await berth.refused('releases:set auto-prod promote-to auto-stage')).toContain('back to itself');
    expect(await repo.pushed({ 'index.html': 'two' })).toContain('app.json has no berth.verify');
    expect(await repo.pushed(appJson({ verify: 'test -z "$FAIL"' }))).toContain(
      'http://auto-prod.berth.test',
    );
    await berth.ok('config:set --no-restart auto-prod FAIL=1');
    expect(await repo.pushed({ 'index.html': 'three' })).toContain('was not promoted to auto-prod');
    expect([await berth.page('auto-stage'), await berth.page('auto-prod')]).toEqual(['three', 'two']);
    await berth.ok('apps:destroy --force auto-prod');
    expect(await berth.ok('releases:report auto-stage --releases-promote-to')).toBe('');
  });
});
