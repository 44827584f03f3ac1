import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { Berth, scratchDir } from '../../support/berth.ts';
import { docker } from '../../support/engine.ts';
import { run, start, succeed } from '../../support/processes.ts';

const HOST = '127.0.0.1:5055';
const PASSWORD = 'registry-password';
let berth;
let registry;
let publisher;

beforeAll(async () => {
  const dir = scratchDir();
  await succeed(run('htpasswd', ['-Bbc', join(dir, 'users'), 'ci', PASSWORD]));
  const auth = { htpasswd: { realm: 'test', path: join(dir, 'users') } };
  const config = {
    version: 0.1,
    storage: { filesystem: { rootdirectory: dir } },
    http: { addr: HOST },
    auth,
  };
  writeFileSync(join(dir, 'config.yml'), JSON.stringify(config));
  registry = start('docker-registry', ['serve', join(dir, 'config.yml')]);
  await registry.until('listening on');
  publisher = { env: { DOCKER_CONFIG: scratchDir(), DOCKER_BUILDKIT: '' } };
  await succeed(
    run('docker', ['login', '-u', 'ci', '--password-stdin', HOST], { ...publisher, input: PASSWORD }),
  );
  berth = await Berth.start();
});
afterAll(async () => {
  registry.child.kill();
  await berth.dispose();
});

const build = (tag, page, more = '') =>
  succeed(
    run('docker', ['build', '--tag', tag, '-'], {
      ...publisher,
      input: `FROM busybox\nWORKDIR /www\nRUN echo ${page} > index.html\nEXPOSE 8000\nCMD httpd -f -p $PORT\n${more}`,
    }),
  );

/** Afterwards only the registry has it. */
async function publish(tag, page) {
  await build(tag, page);
  await succeed(run('docker', ['push', tag], publisher));
  await docker('rmi', tag);
}

const login = (app, password = PASSWORD) =>
  berth.ssh(`registry:login --password-stdin ${app} ${HOST} ci`, { input: `${password}\n` });

test('an image from a private registry is pulled again at each restart, and deployed if it changed', async () => {
  const tag = `${HOST}/team/shop:latest`;
  await publish(tag, 'one');
  for (const app of ['pulled', 'stranger']) await berth.ok(`apps:create ${app}`);
  expect(await berth.refused(`git:from-image pulled ${tag}`)).toContain(
    `registry:login --password-stdin pulled ${HOST}`,
  );
  expect(await login('pulled', 'wrong')).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('did not accept'),
  });
  await succeed(login('pulled'));
  await berth.ok(`git:from-image pulled ${tag}  `);
  expect(await berth.page('pulled')).toBe('one');
  expect(await berth.refused(`git:from-image stranger ${tag}`)).toContain('could not be pulled');

  expect(await berth.ok(`git:from-image pulled ${tag}`)).toContain('has not changed');
  expect(await berth.ok('ps:restart pulled')).toContain('v1 is live');
  await publish(tag, 'two');
  expect(await berth.ok('ps:restart pulled')).toContain('v2 is live');
  expect(await berth.page('pulled')).toBe('two');
  const [newest, older] = await berth.json('releases pulled');
  expect(await docker('image', 'inspect', '--format', '{{.RepoDigests}}', tag)).toContain(
    newest.source.digest,
  );
  expect(await docker('image', 'inspect', '--format', '{{.RepoTags}}', older.image)).toContain('berth-');

  await berth.ok(`registry:logout pulled ${HOST}`);
  expect(await berth.refused('ps:restart pulled')).toContain('v2 is still serving');
  await berth.ok('releases:rollback pulled');
  expect(await berth.page('pulled')).toBe('one');
  expect(berth.log).not.toContain(PASSWORD);
});

test("a private mirror stands in for official images, with the server's login", async () => {
  const mirrored = `${HOST}/library/nginx:stable-alpine`;
  await docker('tag', 'nginx:stable-alpine', mirrored);
  await succeed(run('docker', ['push', mirrored], publisher));
  await docker('rmi', mirrored);
  await berth.ok('apps:create mirrored');
  await berth.ok(`builder:set mirrored image-mirror ${HOST}/library/`);
  const repo = await berth.repo('mirrored', { 'index.html': 'mirrored' });
  expect(await repo.refusedPush()).toContain('registry:login');
  await succeed(login('--global'));
  expect(await repo.pushed()).toContain(`FROM ${mirrored}`);
  expect(await berth.page('mirrored')).toBe('mirrored');
  await berth.ok(`registry:logout ${HOST}`);
});

test('an image made on the server or sent with docker save deploys, with the Procfile in its working directory', async () => {
  await berth.ok('apps:create loaded');
  await build(
    'made-here',
    'local',
    "RUN echo 'web: echo from-procfile > index.html && httpd -f -p $PORT' > /real && ln -s ../real Procfile",
  );
  await berth.ok('git:from-image loaded made-here');
  expect(await berth.page('loaded')).toBe('from-procfile');

  await build('sent:1', 'sent');
  const file = join(scratchDir(), 'image.tar');
  await docker('save', '--output', file, 'sent:1');
  await docker('rmi', 'sent:1');
  const input = readFileSync(file);
  expect(await berth.refused('git:load-image loaded made-here', { input })).toContain(
    'holds sent:1, and not made-here',
  );
  expect(await berth.refused('git:load-image loaded sent:1', { input: 'junk' })).toContain('could not load');
  expect(await berth.ssh('git:load-image loaded sent:1', { input })).toMatchObject({
    code: 0,
    stderr: expect.stringContaining('no longer follows made-here'),
  });
  await berth.ok('ps:restart loaded');
  expect(await berth.page('loaded')).toBe('sent');
  expect(
    await docker('ps', '--all', '--quiet', '--filter', 'label=berth.read-by', '--filter', 'ancestor=sent:1'),
  ).toBe('');
});

test('images that Berth pulled go with their app, those whose tag has moved on too', async () => {
  const [moving, fixed] = [`${HOST}/team/gone:latest`, `${HOST}/team/gone:abc`];
  await berth.ok('apps:create gone');
  await succeed(login('gone'));
  for (const [tag, page] of [
    [moving, 'first'],
    [moving, 'second'],
    [fixed, 'third'],
  ]) {
    await publish(tag, page);
    await berth.ok(`git:from-image gone ${tag}`);
  }
  const images = (await berth.json('releases gone')).map(({ image }) => image);
  await berth.ok('apps:destroy --force gone');
  const left = async () => {
    const all = await docker('images', '--quiet', '--no-trunc');
    return images.filter((id) => all.includes(id));
  };
  // The one that ran waits in the trash with the app.
  expect([images.length, await left()]).toEqual([3, [images[0]]]);
  await berth.ok('trash:empty gone');
  expect(await left()).toEqual([]);
});
