import { execFileSync, spawnSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { DockerRuntime } from '../../../src/runtime/docker/docker-runtime.ts';
import { echoApp, script, site } from '../../support/apps.ts';
import { Berth } from '../../support/berth.ts';
import { docker, inspect, removeContainers, startEngine, stopEngine } from '../../support/engine.ts';
import { eventually, run, succeed } from '../../support/processes.ts';

let berth;
let repo;
beforeAll(async () => {
  berth = await Berth.start();
  await berth.deployed('bystander', site('bystander'));
  repo = await berth.deployed('phoenix', echoApp('alive'));
});
afterAll(() => berth.dispose());

async function expectBothServe() {
  await eventually(async () => {
    expect(await berth.page('phoenix')).toBe('alive');
    expect(await berth.page('bystander')).toBe('bystander');
    expect(await berth.containers('phoenix')).toHaveLength(1);
  });
}

const networkOf = async (id) => Object.entries<any>((await inspect(id)).NetworkSettings.Networks)[0];

test('an app that crashes comes back, with its release and not config stored since', async () => {
  await succeed(berth.ssh('config:set --no-restart phoenix CRASH=1'));
  for (const _crash of [1, 2]) {
    expect((await berth.get('phoenix', '/exit', { method: 'POST' })).status).toBe(502);
    await expectBothServe();
  }
  // A container that is started again keeps its variables, so only a new one could get the stored ones.
  await removeContainers(...(await berth.containers('phoenix')));
  await expectBothServe();
  expect(await berth.page('phoenix', '/env')).toMatch(/^(?!.*CRASH).*"PORT"/);
  await succeed(berth.ssh('config:unset --no-restart phoenix CRASH'));
  expect(await succeed(berth.ssh('apps:report phoenix --app-release'))).toBe('1');
});

test('a container that is removed is made again', async () => {
  await removeContainers(...(await berth.containers('phoenix')));
  await expectBothServe();
});

test.each(['SIGTERM', 'SIGKILL'])(
  'after %s and a restart, the first request is answered by the same container',
  async (signal) => {
    const [containers, hostKey] = [await berth.containers('phoenix'), berth.hostKey];
    await berth.stop(signal);
    await berth.start();
    expect(await berth.page('phoenix')).toBe('alive');
    expect([await berth.containers('phoenix'), berth.hostKey]).toEqual([containers, hostKey]);
  },
);

test('an app whose address was taken while Berth was away is served at its new one', async () => {
  const [id] = await berth.containers('phoenix');
  const [network, { IPAddress }] = await networkOf(id);
  await berth.stop();
  await docker('kill', id);
  const squatter = await docker(
    'run',
    '-d',
    '--init',
    '--network',
    network,
    '--ip',
    IPAddress,
    'busybox',
    'httpd',
    '-f',
    '-p',
    '3000',
  );
  await berth.start();
  await expectBothServe();
  expect((await networkOf(id))[1].IPAddress).not.toBe(IPAddress);
  await docker('rm', '-f', squatter);
});

test('an app whose network was pruned gets a new one', async () => {
  const [id] = await berth.containers('phoenix');
  const [network] = await networkOf(id);
  await berth.stop();
  await docker('kill', id);
  await docker('network', 'rm', network);
  await berth.start();
  await expectBothServe();
});

test('after an engine restart everything serves again, and a stopped app stays stopped', async () => {
  await berth.deployed('dormant', site('dormant'));
  await succeed(berth.ssh('ps:stop dormant'));
  await stopEngine();
  const during = await berth.ssh('ps:restart phoenix');
  expect([during.code, during.stderr]).toEqual([1, expect.stringContaining('systemctl start docker')]);
  expect((await berth.ssh('apps:destroy --force dormant')).code).toBe(1);
  await startEngine();
  await expectBothServe();
  expect(await berth.get('dormant')).toMatchObject({ status: 503, body: expect.stringContaining('stopped') });
  await succeed(berth.ssh('ps:start dormant'));
  expect(await berth.page('dormant')).toBe('dormant');
});

/** Puts a file that Docker cannot delete in the container's directory. Returns the function that undoes this. */
async function blockRemoval(id) {
  const file = join(dirname((await inspect(id)).HostsPath), 'in-the-way');
  writeFileSync(file, '');
  execFileSync('chattr', ['+i', file]);
  onTestFinished(async () => void (await run('chattr', ['-i', file])));
  return () => execFileSync('chattr', ['-i', file]);
}

/** Empty for a container that is gone. Docker's list would show a dead one as "removing". */
const statusOf = (id) =>
  String(spawnSync('docker', ['inspect', '--format', '{{.State.Status}}', id]).stdout).trim();

test('a container whose removal Docker refuses at first is removed', async () => {
  const id = await docker('run', '--detach', 'busybox', 'sleep', '600');
  const unblock = await blockRemoval(id);
  const outcome = new DockerRuntime('unused').remove(id).then(() => 'removed', String);
  // These calls are synchronous, so that a slow machine cannot use up the removal's attempts meanwhile.
  while (statusOf(id) !== 'dead') await sleep(5);
  unblock();
  expect([await outcome, statusOf(id)]).toEqual(['removed', '']);
});

test('no caller is told that a container is gone while Docker cannot remove it', async () => {
  const id = await docker('run', '--detach', 'busybox', 'sleep', '600');
  const unblock = await blockRemoval(id);
  const runtime = new DockerRuntime('unused');
  const outcomes = await Promise.all([1, 2].map(() => runtime.remove(id).then(() => 'removed', String)));
  unblock();
  await runtime.remove(id);
  const refusal = expect.stringContaining('unable to remove filesystem');
  expect([...outcomes, statusOf(id)]).toEqual([refusal, refusal, '']);
});

test('a destroy that leaves a container says so, and the container goes once Docker can remove it', async () => {
  await berth.deployed('stubborn', site('stubborn'));
  const [id] = await berth.containers('stubborn');
  const unblock = await blockRemoval(id);
  const { code, stderr } = await berth.ssh('apps:destroy --force stubborn');
  expect([code, stderr]).toEqual([
    1,
    expect.stringContaining('stubborn is destroyed, but a container of it is left'),
  ]);
  expect(stderr).not.toContain('Try again');
  unblock();
  await eventually(() => expect(statusOf(id)).toBe(''));
  await berth.ok('trash:restore stubborn');
  await eventually(async () => expect(await berth.page('stubborn')).toBe('stubborn'));
  await berth.ok('apps:destroy --force stubborn');
});

test('an engine that is shutting down is asked to start nothing', async () => {
  const runtime = new DockerRuntime('unused');
  const [slowToStop, unstarted] = await Promise.all([
    docker('run', '--detach', '--stop-timeout', '5', 'busybox', 'sleep', '600'),
    docker('create', 'busybox', 'true'),
  ]);
  await runtime.list();
  const stopped = stopEngine();
  await eventually(() => expect(docker('version')).rejects.toThrow());
  const outcome = await runtime.start(unstarted).then(() => 'started', String);
  await stopped;
  await startEngine();
  await docker('rm', '--force', slowToStop, unstarted);
  expect(outcome).toContain('Cannot reach Docker');
  await expectBothServe();
});

test('after a reboot, in which Berth is up before Docker, everything serves again', async () => {
  await berth.stop('SIGKILL');
  await stopEngine();
  await berth.start();
  await berth.daemon.until('Cannot reach Docker');
  await startEngine();
  await expectBothServe();
});

test.each(['SIGTERM', 'SIGKILL'])(
  '%s in the middle of a deploy leaves the old release and a free app',
  async (signal) => {
    const before = await repo.remoteRef();
    await repo.commit(script(`setTimeout(() => {}, 100000) // ${signal}`));
    const push = repo.startPush();
    await eventually(async () => expect(await berth.containers('phoenix')).toHaveLength(2));
    await berth.stop(signal);
    const { code, output } = await push.done;
    expect(code).not.toBe(0);
    expect(output.includes('Berth is shutting down')).toBe(signal === 'SIGTERM');
    await berth.start();
    await expectBothServe();
    expect(await repo.remoteRef()).toBe(before);
    await repo.commit(echoApp('alive'));
    await succeed(repo.push());
    await expectBothServe();
  },
);

test('a crash during a long build is mended without waiting for it', async () => {
  await repo.commit(site('never', 'RUN echo long-$((40 + 2)) && sleep 100'));
  const push = repo.startPush();
  await push.until('long-42');
  await docker('kill', ...(await berth.containers('phoenix')));
  await expectBothServe();
  push.signal('SIGINT');
});
