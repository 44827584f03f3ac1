import { existsSync, readFileSync, renameSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { DockerRuntime } from '../../src/runtime/docker/docker-runtime.ts';
import { dynoApp, site } from '../support/apps.ts';
import { Berth, scratchDir } from '../support/berth.ts';
import { docker } from '../support/engine.ts';
import { eventually } from '../support/processes.ts';

let berth;
beforeAll(async () => {
  berth = await Berth.start();
});
afterAll(() => berth.dispose());

const as = (user) => ({
  Dockerfile: `FROM busybox\nUSER ${user}\nCMD mkdir -p /data/sub && echo ${user} >> /data/sub/index.html && exec httpd -f -p $PORT -h /data/sub`,
});

test('any user of an app can write to its storage, which outlives deploys and the app', async () => {
  await berth.ok('apps:create stored');
  await berth.ok('storage:ensure-directory stored');
  await berth.ok('storage:mount stored /var/lib/dokku/data/storage/stored:/data');
  const path = join(berth.dataDir, 'storage/stored');
  expect(await berth.json('storage:list stored')).toMatchObject([
    { host_path: path, container_path: '/data' },
  ]);
  const repo = await berth.deployed('stored', as('0'));

  const outside = join(scratchDir(), 'secret');
  writeFileSync(outside, '', { mode: 0o600 });
  await berth.ok(`run stored ln -s ${outside} /data/link`);
  for (const user of ['1234', '4321:4321']) await repo.pushed(as(user));
  expect(await berth.page('stored')).toBe('0\n1234\n4321:4321');
  expect([statSync(outside).mode & 0o777, statSync(outside).gid]).toEqual([0o600, 0]);

  renameSync(path, `${path}-moved`);
  expect(await berth.refused('ps:restart stored')).toContain('is no longer on the server');
  renameSync(`${path}-moved`, path);
  expect(await berth.refused('storage:destroy --force stored')).toContain('storage:unmount stored stored');
  expect(await berth.ok('apps:destroy --force stored')).toContain('storage:destroy stored');
  expect(readFileSync(join(path, 'sub/index.html'), 'utf8')).toContain('1234');
  expect(await berth.refused('storage:destroy stored', { input: 'other\n' })).toContain(
    'Nothing was deleted',
  );
  await berth.ok('storage:destroy stored', { input: 'stored\n' });
  expect(existsSync(path)).toBe(false);
});

test('an empty directory of the server is writable too, and a read-only mount is not', async () => {
  const path = scratchDir();
  await berth.ok('apps:create hosted');
  await berth.ok(`storage:mount hosted ${path}:/data`);
  await berth.ok('storage:mount hosted fixed --container-dir /fixed --volume-readonly');
  await berth.deployed('hosted', as('1234'));
  expect(readFileSync(join(path, 'sub/index.html'), 'utf8')).toBe('1234\n');
  expect((await berth.ssh('run hosted touch /fixed/x')).stderr).toContain('Read-only');
  await berth.ok('storage:unmount hosted fixed:/fixed');
  expect(await berth.refused('storage:destroy --force fixed')).toContain('ps:restart hosted');
  expect(await berth.refused('storage:mount hosted other:/data')).toContain('already has');
});

test('an app calls another by a name that outlasts deploys, once both are on a network, and not before or after', async () => {
  const [api] = await Promise.all([berth.deployed('api', site('one')), berth.deployed('caller', dynoApp())]);
  const call = (how = 'enter caller web') => berth.ssh(`${how} timeout 3 wget -qO- http://api.web:5000/`);
  await berth.ok('network:create backend');
  await berth.ok('network:set api attach-post-deploy backend');
  expect((await call()).code).not.toBe(0);
  await berth.ok('network:set caller attach-post-create backend');
  expect(await berth.ok('network:report api --network-private-url')).toBe('http://api.web:5000');
  expect([(await call()).stdout, (await call('run caller')).stdout]).toEqual(['one', 'one']);

  await api.pushed(site('two'));
  await berth.ok('ps:restart caller');
  await eventually(async () => expect(await berth.containers('api')).toHaveLength(1));
  expect([(await call()).stdout, await berth.page('api')]).toEqual(['two', 'two']);

  expect(await berth.refused('network:destroy --force backend')).toContain('is on backend');
  await berth.ok('network:set caller attach-post-create');
  expect((await call()).code).not.toBe(0);
  await berth.ok('network:set api attach-post-deploy');
  await berth.ok('network:destroy --force backend');
  expect(await berth.refused('network:set api attach-post-deploy backend')).toContain('no network');
});

test('a container that goes away while its networks are changed is no error', async () => {
  const runtime = new DockerRuntime('vanishing');
  const { sharedNetworks } = runtime;
  const id = await docker('run', '--detach', 'busybox', 'sleep', '600');
  await sharedNetworks.join('shared', id, []);
  const removal = runtime.remove(id);
  const changeUntilGone = async () => {
    for (let isGone = false; !isGone; ) {
      isGone = (await runtime.state(id)) === undefined;
      await sharedNetworks.leave('shared', id);
      await sharedNetworks.join('shared', id, []);
    }
  };
  await expect(changeUntilGone()).resolves.toBeUndefined();
  await removal;
  await sharedNetworks.remove('shared');
});
