// docs/reliability.md promises only what this shows. BERTH_TEST_SEED gives the random moments another start.
import {
  closeSync,
  mkdirSync,
  openSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  writeFileSync,
  writeSync,
} from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { echoApp, site } from '../../support/apps.ts';
import { Berth, BIN, Repo, scratchDir } from '../../support/berth.ts';
import { docker, inspect, lines, scratchRoot, startEngine, stopEngine } from '../../support/engine.ts';
import { steadyLoad } from '../../support/http.ts';
import { commandLines, eventually, run, succeed } from '../../support/processes.ts';

vi.setConfig({ testTimeout: 600_000 });

const seed = Number(process.env.BERTH_TEST_SEED ?? 20261220);
const shares = (count) =>
  fc
    .sample(fc.noBias(fc.integer({ min: 0, max: 1000 })), { seed, numRuns: count })
    .map((each) => each / 1000);

let berth;
beforeAll(async () => {
  berth = await Berth.start([], { proxy: 'nginx' });
});
afterAll(() => berth.dispose());

/** Serves its own commit. */
const drillApp = (steps = '', more = {}) => ({
  ...site('', `${steps}\nRUN echo ${crypto.randomUUID()}`),
  Procfile: 'web: echo $GIT_REV > /www/index.html; exec httpd -f -p $PORT -h /www',
  ...more,
});

/** A line of shell that is in no cache, and outlasts any wait here unless it is ended. */
const held = () => `echo "hol""ding" ${crypto.randomUUID()}; sleep 200`;

/** One release serves, everything names the same one, and nothing else is left. Resolves to its commit. */
async function expectWhole(repo, on = berth) {
  const { app } = repo;
  const commit = await eventually(async () => {
    const [current] = await on.json(`releases ${app}`);
    const containers = await on.containers(app);
    expect([current.current, containers.length]).toEqual([true, 1]);
    const { Image, Config } = await inspect(containers[0]);
    expect([Image, Config.Env]).toEqual([
      current.image,
      expect.arrayContaining([`GIT_REV=${current.source.commit}`]),
    ]);
    expect([await on.page(app), await repo.remoteRef()]).toEqual([
      current.source.commit,
      current.source.commit,
    ]);
    expect(
      commandLines().filter((line) => line.includes(on.dataDir) && /receive-pack|docker.* build/.test(line)),
    ).toEqual([]);
    return current.source.commit;
  }, 90_000);
  expect((await on.json(`builds:list ${app}`)).filter(({ status }) => status === 'running')).toEqual([]);
  expect(readdirSync(join(on.dataDir, 'scratch'))).toEqual([]);
  await succeed(run('git', ['--git-dir', join(on.dataDir, 'repos', `${app}.git`), 'fsck', '--no-dangling']));
  return commit;
}

async function expectNextPushWorks(repo, on = berth) {
  const commit = await repo.commit(drillApp('', { 'app.json': null }));
  await repo.pushed();
  expect(await expectWhole(repo, on)).toBe(commit);
}

describe('kill -9 of the daemon', () => {
  const STAGES = [
    ['the build', drillApp(`RUN ${held()}`), /holding/, false],
    [
      'the tests',
      drillApp('', { 'app.json': JSON.stringify({ berth: { test: held() } }) }),
      /holding/,
      false,
    ],
    [
      'the release command',
      drillApp('', { Procfile: `${drillApp().Procfile}\nrelease: ${held()}`, 'app.json': null }),
      /holding/,
      false,
    ],
    ['the check', drillApp('', { Procfile: 'web: sleep 20' }), /Starting web.1/, false],
    [
      'the deployed tests',
      drillApp('', { 'app.json': JSON.stringify({ berth: { verify: held() } }) }),
      /holding/,
      false,
    ],
    [
      'the time between the switch and the move of the ref',
      drillApp('', { 'app.json': JSON.stringify({ scripts: { dokku: { postdeploy: held() } } }) }),
      /holding/,
      true,
    ],
  ];
  let repo;
  beforeAll(async () => {
    repo = await berth.deployed('drill', drillApp());
    await berth.ok('proxy:build-config');
  });

  async function killDuring(push, moment) {
    await moment;
    await berth.stop('SIGKILL');
    const { code } = await push.done;
    await berth.start();
    return code;
  }

  test.each(STAGES)(
    'during %s leaves one release whole, and loses no request',
    async (_stage, files, mark, isLive) => {
      const before = await repo.remoteRef();
      const commit = await repo.commit(files);
      const stop = steadyLoad(berth.httpPort, 'drill.berth.test', 1, 100_000, {
        method: 'GET',
        body: undefined,
      });
      const push = repo.startPush();
      expect(await killDuring(push, push.until(mark))).not.toBe(0);
      expect([await expectWhole(repo), (await stop()).failures]).toEqual([isLive ? commit : before, []]);
      await expectNextPushWorks(repo);
    },
  );

  test('after the switch of a shallow push leaves a repository that can be cloned', async () => {
    const shallow = new Repo(berth, 'drill-shallow');
    await repo.commit(STAGES.at(-1)[1]);
    await shallow.ok('clone', '-q', '--depth=1', '--origin=source', `file://${repo.dir}`, '.');
    await shallow.ok('remote', 'add', 'deploy', 'dokku@127.0.0.1:drill-shallow');
    const push = shallow.startPush();
    await killDuring(push, push.until(/holding/));
    await expectWhole(shallow);
    await shallow.ok('clone', '-q', 'dokku@127.0.0.1:drill-shallow', scratchDir());
  });

  test('at 30 random moments does the same, and a push that was told it had succeeded is live', async () => {
    await repo.commit(drillApp('', { 'app.json': null }));
    const began = performance.now();
    await repo.pushed();
    // Somewhat longer than a push, so that some fall while the old container is stopped.
    const spanMs = (performance.now() - began) * 1.4;
    for (const share of shares(30)) {
      const before = await repo.remoteRef();
      const commit = await repo.commit(drillApp());
      const code = await killDuring(repo.startPush(), sleep(share * spanMs));
      expect(code === 0 ? [commit] : [before, commit], `seed ${seed}, at ${share}`).toContain(
        await expectWhole(repo),
      );
    }
    await expectNextPushWorks(repo);
    expect(
      readdirSync(join(berth.dataDir, 'repos/drill.git/objects')).filter((name) => name.includes('incoming')),
    ).toEqual([]);
  });
});

test('a client that vanishes leaves one release whole, before the switch or after', async () => {
  const repo = await berth.deployed('vanish', drillApp());
  for (const [files, isLive] of [
    [drillApp(`RUN ${held()}`), false],
    [drillApp('', { 'app.json': JSON.stringify({ scripts: { dokku: { postdeploy: held() } } }) }), true],
  ]) {
    const [before, commit] = [await repo.remoteRef(), await repo.commit(files)];
    const push = repo.startPush();
    await push.until(/holding/);
    push.signal('SIGKILL');
    // A script that has begun outlives its connection.
    if (isLive) expect(await berth.refused('builds:cancel vanish')).toContain('went live first');
    await eventually(async () => expect((await berth.ssh('apps:locked vanish')).code).toBe(1));
    expect(await expectWhole(repo)).toBe(isLive ? commit : before);
  }
  await expectNextPushWorks(repo);
});

test('an engine that restarts or hangs in mid-build fails that push, and the old release serves', async () => {
  const repo = await berth.deployed('engine', drillApp());
  const before = await repo.remoteRef();
  const building = async () => {
    await repo.commit(drillApp('RUN echo "hol""ding"; sleep 60'));
    const push = repo.startPush();
    await push.until(/holding/);
    return push;
  };
  const interrupted = await building();
  await stopEngine();
  await startEngine();
  expect((await interrupted.done).code).toBe(1);
  expect(await expectWhole(repo)).toBe(before);

  await berth.ok('builder:set engine timeout 10');
  const hung = await building();
  const pid = Number(readFileSync(join(scratchRoot(), 'engine/docker.pid'), 'utf8'));
  process.kill(pid, 'SIGSTOP');
  try {
    expect(await hung.done).toMatchObject({ code: 1, output: expect.stringContaining('stopped after 10 s') });
    expect([await berth.page('engine'), await berth.json('apps:list')]).toEqual([
      before,
      expect.arrayContaining(['engine']),
    ]);
  } finally {
    process.kill(pid, 'SIGCONT');
  }
  await berth.ok('builder:set engine timeout');
  expect(await expectWhole(repo)).toBe(before);
  await expectNextPushWorks(repo);
});

test('a disk that fills in mid-deploy fails it with that cause, and all works once there is room', async () => {
  const dataDir = join(scratchDir(), 'small');
  mkdirSync(dataDir);
  await succeed(run('mount', ['-t', 'tmpfs', '-o', 'size=32m', 'tmpfs', dataDir]));
  onTestFinished(() => run('umount', ['--lazy', dataDir]));
  const small = await Berth.start([], { dataDir });
  await small.ok('disk:set --global min-free-mb 0');
  const repo = await small.deployed('full-disk', drillApp());
  const before = await repo.remoteRef();
  await repo.commit(drillApp('RUN echo "hol""ding"; sleep 2'));
  const push = repo.startPush();
  await push.until(/holding/);
  expect(() => writeFileSync(join(dataDir, 'filler'), Buffer.alloc(32 * 2 ** 20))).toThrow('ENOSPC');
  expect(await push.done).toMatchObject({ code: 1, output: expect.stringContaining('disk is full') });
  expect(await small.refused('config:set full-disk A=1')).toContain('disk is full');
  expect((await repo.push()).code).not.toBe(0);
  expect(await small.page('full-disk')).toBe(before);
  rmSync(join(dataDir, 'filler'));
  expect(await expectWhole(repo, small)).toBe(before);
  await expectNextPushWorks(repo, small);
  await small.dispose();
});

test('a damaged database, or a second daemon, is refused, and the apps are left as they are', async () => {
  const repo = await berth.deployed('guarded', drillApp());
  const commit = await expectWhole(repo);
  const second = () =>
    run(BIN, [
      'serve',
      '--data-dir',
      berth.dataDir,
      '--bind',
      '127.0.0.1',
      '--ssh-port',
      '0',
      '--http-port',
      '0',
    ]);
  expect(await second()).toMatchObject({ code: 1, stderr: expect.stringContaining('already running') });
  await berth.stop();
  const path = join(berth.dataDir, 'berth.db');
  const [whole, containers] = [readFileSync(path), await berth.containers('guarded')];
  const overwrite = (position) => () => {
    const file = openSync(path, 'r+');
    writeSync(file, Buffer.alloc(4096), 0, 4096, position);
    closeSync(file);
  };
  const pageOfApp = whole.indexOf('guarded.berth.test') & ~4095;
  for (const damage of [
    overwrite(0),
    overwrite(pageOfApp),
    () => writeFileSync(path, whole.subarray(0, statSync(path).size / 2)),
    () => writeFileSync(path, ''),
  ]) {
    damage();
    expect(await second()).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('Restore the data directory'),
    });
    expect([await berth.containers('guarded'), await berth.page('guarded')]).toEqual([containers, commit]);
    for (const side of ['-wal', '-shm']) rmSync(path + side, { force: true });
    writeFileSync(path, whole);
  }
  await berth.start();
  await expectNextPushWorks(repo);
});

test('of 20 pushes at once over 5 apps, each that succeeded was live, in order', async () => {
  const repos = await Promise.all(
    [1, 2, 3, 4, 5].map((index) => berth.deployed(`rush-${index}`, drillApp())),
  );
  const delays = shares(20);
  const rush = async (repo) => {
    const commits = [];
    for (let count = 0; count < 4; count++) commits.push(await repo.commit(drillApp()));
    const push = (commit) => sleep(delays.pop() * 1000).then(() => repo.push(`${commit}:refs/heads/master`));
    return async () => {
      const results = await Promise.all(commits.map(push));
      // One that comes after its successor is git's to refuse.
      for (const { code, output } of results)
        expect(output).toMatch(code === 0 ? /is live after/ : /non-fast-forward|fetch first/);
      const released = (await berth.json(`releases ${repo.app}`))
        .map(({ source }) => source.commit)
        .reverse()
        .slice(1);
      expect(released).toEqual(commits.filter((_commit, at) => results[at].code === 0));
      return commits.at(-1);
    };
  };
  const newest = await Promise.all((await Promise.all(repos.map(rush))).map((go) => go()));
  for (const [at, repo] of repos.entries()) expect(await expectWhole(repo)).toBe(newest[at]);
});

test('a release that passes its check and then keeps crashing is rolled back, once', async () => {
  const repo = await berth.deployed('flaky', site('steady'));
  await repo.pushed({ 'index.html': 'flaky', Procfile: 'web: httpd -p $PORT -h /www; sleep 2; exit 1' });
  const pushed = await repo.remoteRef();
  await eventually(
    async () =>
      expect(await berth.ok('events flaky')).toContain(
        'web.1 of v2 crashed 3 times in its first minute, so v3 runs v1 again',
      ),
    60_000,
  );
  expect([await berth.page('flaky'), await berth.json('releases flaky')]).toMatchObject([
    'steady',
    [{ author: 'berth', reason: 'rollback to v1' }, {}, {}],
  ]);
  expect(await repo.remoteRef()).toBe(pushed);

  // Neither a rollback, nor a release of an app that has this turned off.
  await berth.ok('apps:clone flaky flaky-off');
  await berth.ok('ps:set flaky-off auto-rollback false');
  await succeed(repo.git('push', 'dokku@127.0.0.1:flaky-off', '+HEAD~:master'));
  await succeed(repo.git('push', 'dokku@127.0.0.1:flaky-off', 'HEAD:master'));
  await berth.ok('releases:rollback flaky v2');
  const newest = () =>
    Promise.all(['flaky', 'flaky-off'].map(async (app) => (await berth.json(`releases ${app}`)).length));
  const [before, logged] = [await newest(), berth.log.length];
  await eventually(() => {
    for (const app of ['flaky', 'flaky-off'])
      expect(berth.log.slice(logged)).toMatch(new RegExp(`"app":"${app}".*"delayMs":1000`));
  }, 60_000);
  expect(await newest()).toEqual(before);
  for (const app of ['flaky', 'flaky-off']) await berth.ok(`ps:stop ${app}`);
});

test('an app that spins, forks or eats memory leaves its neighbour and the daemon answering', async () => {
  await berth.deployed('neighbour', site('calm'));
  await berth.deployed('greedy', echoApp());
  await berth.ok('resource:limit greedy --memory 200m');
  await berth.ok('ps:restart greedy');
  const stop = steadyLoad(berth.httpPort, 'neighbour.berth.test', 1, 200_000, {
    method: 'GET',
    body: undefined,
  });
  const inGreedy = (line) => berth.ssh(`run greedy '${line}'`);

  const spinning = inGreedy(
    'for i in $(seq 16); do timeout 8 sh -c "while :; do :; done" & done; echo spinning; wait',
  );
  await sleep(3000);
  await berth.ok('ps:restart neighbour');
  await succeed(spinning);
  await berth.ok('resource:limit greedy --memory 1g');
  expect((await inGreedy('for i in $(seq 2500); do sleep 20 & done; echo all started')).output).toMatch(
    /^(?!.*all started).*fork/is,
  );
  await berth.ok('resource:limit greedy --memory 200m');
  expect(
    (await inGreedy('exec node -e "const all = []; while (all.length < 60) all.push(Buffer.alloc(1e7, 1))"'))
      .stderr,
  ).toContain('ran out of memory');

  expect((await stop()).failures).toEqual([]);
  const { State, HostConfig } = await inspect((await berth.containers('greedy')).at(-1));
  expect(readFileSync(`/proc/${State.Pid}/oom_score_adj`, 'utf8')).toBe('500\n');
  expect(HostConfig.PidsLimit).toBe(2048);
  expect(lines(await docker('ps', '--quiet', '--filter', 'label=berth.app=greedy'))).toHaveLength(1);
});
