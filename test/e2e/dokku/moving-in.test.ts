// What someone does who comes from Dokku: its tutorial, and an import of all that a server of 0.38 holds.
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test, vi } from 'vitest';
import { preparedApp, site } from '../../support/apps.ts';
import { Berth, claimPort, directoryOf, scratchDir } from '../../support/berth.ts';
import { buildStacks } from '../../support/buildpack-images.ts';
import { makeAuthority } from '../../support/certificates.ts';
import { importStandIn } from '../../support/engine.ts';
import { basic } from '../../support/file-server.ts';
import { fetchSecurely, rawExchange } from '../../support/http.ts';
import { startPebble } from '../../support/pebble.ts';
import { run, succeed } from '../../support/processes.ts';

vi.setConfig({ testTimeout: 400_000, hookTimeout: 400_000 });

let [berth, authority] = [];
beforeAll(async () => {
  authority = await makeAuthority(scratchDir());
  berth = await Berth.start([], { proxy: 'nginx' }, { NODE_EXTRA_CA_CERTS: authority.rootPath });
  await Promise.all([buildStacks(), ...['postgres:17', 'ruby:3.3'].map(importStandIn)]);
});
afterAll(() => berth.dispose());

test("every command of Dokku's deploy tutorial works", async ({ onTestFinished }) => {
  const pebble = await startPebble({ base: 14_200, authority, httpPort: berth.httpPort, lifeSeconds: 3600 });
  onTestFinished(pebble.stop);
  const app = 'ruby-getting-started';
  const { files } = preparedApp('ruby', 'ruby');
  // Pebble stands in for Let's Encrypt.
  await berth.ok(`letsencrypt:set --global server ${pebble.directory}`);
  const onHost = async (line) => succeed(berth.local(line.split(' ')));

  await onHost(`apps:create ${app}`);
  expect(await onHost('plugin:install https://github.com/dokku/dokku-postgres.git')).toContain(
    'postgres is built in',
  );
  await onHost('postgres:create railsdatabase');
  await onHost(`postgres:link railsdatabase ${app}`);
  const repo = await berth.repo('unused', files, 'main');
  await repo.ok('remote', 'add', 'dokku', `dokku@127.0.0.1:${app}`);
  expect((await repo.git('push', 'dokku', 'main:master')).output).toContain('=====> Application deployed:');
  expect(await berth.page(app)).toContain('hello');
  await onHost('plugin:install https://github.com/dokku/dokku-letsencrypt.git');
  await onHost('letsencrypt:set --global email your-email@your.domain.com');
  await onHost(`domains:set ${app} ${app}.your.domain.com`);
  await onHost(`letsencrypt:enable ${app}`);
  await onHost('letsencrypt:cron-job --add');
  await onHost(`ps:rebuild ${app}`);
  expect((await fetchSecurely(berth.httpsPort, `${app}.your.domain.com`, pebble.root)).body).toContain(
    'hello',
  );

  expect(await berth.refused('plugin:install https://me:hunter2@example.com/dokku-rabbitmq.git')).toMatch(
    /^(?!.*hunter2).*"rabbitmq"/s,
  );
  await onHost('letsencrypt:set --global email');
});

test('an import brings buildpacks, passwords, redirects, options, mounts, ports and stopped apps', async () => {
  const [port, uploads] = [claimPort(), directoryOf({ 'kept.txt': 'kept' })];
  const hash = await succeed(run('openssl', ['passwd', '-6', 'from dokku']));
  const cronId = BigInt(`0x${Buffer.from('old-shop===echo held===@daily').toString('hex')}`).toString(36);
  const home = directoryOf({
    'old-shop/VHOST': 'old.test\n',
    'old-shop/REDIRECTS': 'www.old.test:old.test:302\n',
    'old-shop/htpasswd': `ada:${hash}\nbob:plain-hunter2\n`,
    'old-shop/nginx.conf.d/http-auth.conf': 'auth_basic "Restricted";',
    'old-shop/nginx.conf.d/frames.conf': 'add_header X-Frame-Options DENY;',
    'old-shop/nginx.conf.d/upload.conf': 'client_max_body_size 50M;',
    'old-paused/ENV': 'DOKKU_APP_RESTORE="0"\nDOKKU_DOCKERFILE_START_CMD="httpd -f -p 5000 -h /www/other"\n',
  });
  const mount = {
    entry_name: 'uploads',
    container_path: '/www/files',
    phases: ['deploy', 'run'],
    readonly: true,
  };
  const lib = directoryOf({
    'config/old-shop/ENV': 'A="b"',
    'config/ps/old-shop/start-cmd': 'df -m /dev/shm > /www/shm; exec httpd -f -p $PORT -h /www',
    'config/ps/old-shop/restart-policy': 'on-failure:10',
    'config/ps/--global/stop-timeout-seconds': '7',
    'config/nginx/old-shop/proxy-buffers': '8 4k',
    'config/ports/old-shop/map': `http:80:8000\ntcp:${port}:8000\nudp:53:53\n`,
    'config/docker-options/old-shop/_default_.deploy': '--link dokku.postgres.db:db\n--privileged\n',
    'config/docker-options/old-shop/web.deploy': '--shm-size 96m\n',
    'config/storage/old-shop/mounts': `${JSON.stringify(mount)}\n`,
    'data/storage-registry/entries/uploads.json': JSON.stringify({ name: 'uploads', host_path: uploads }),
    [`config/cron/old-shop/maintenance.${cronId}`]: 'true',
    'config/letsencrypt/old-shop/dns-provider': 'cloudflare',
    'config/letsencrypt/old-shop/dns-provider-CF_DNS_API_TOKEN': 'hunter2',
    'config/http-auth/old-packed/enabled': 'true',
    'config/http-auth/old-packed/allowed-ips': '127.0.0.9\n',
    'config/ps/old-rested/restore': 'false',
  });
  const cron = ['held', 'free'].map((word) => ({ command: `echo ${word}`, schedule: '@daily' }));
  const apps = {
    'old-shop': { ...site('shop'), 'app.json': JSON.stringify({ cron }) },
    'old-paused': { ...site('not this'), 'other/index.html': 'paused' },
    'old-rested': site('rested'),
    'old-packed': { ...site('not this'), 'pages.txt': 'packed', 'project.toml': '' },
  };
  for (const [app, files] of Object.entries(apps)) {
    const repo = await berth.repo(app, files);
    await repo.ok('init', '-q', '--bare', join(home, app));
    await repo.ok('push', '-q', join(home, app), 'master');
  }

  const printed = await berth.ok(`import:dokku ${home} --lib-dir ${lib}`);
  expect(printed.match(/^ +old-shop .*/gm).map((line) => line.trim().replace(/^\S+ +/, ''))).toEqual([
    expect.stringContaining('an HTTP user'),
    'its setting "nginx:proxy-buffers"',
    expect.stringContaining('udp:53:53'),
    expect.stringContaining('"--privileged"'),
    expect.stringContaining('nginx:set old-shop client-max-body-size 50M'),
  ]);
  expect(printed).not.toContain('hunter2');
  expect(await berth.ok('ps:rebuild --all')).toContain('old-paused was stopped on Dokku');
  expect([await berth.containers('old-paused'), await berth.containers('old-rested')]).toEqual([[], []]);
  await berth.ok('ps:rebuild old-paused');
  expect(await berth.page('old-paused')).toBe('paused');

  await berth.ok('proxy:build-config');
  const visit = (path) =>
    berth.get('old.test', path, { headers: { authorization: basic('ada', 'from dokku') } });
  const { body, headers } = await visit('/files/kept.txt');
  expect([body, headers['x-frame-options'], (await berth.get('old.test')).status]).toEqual([
    'kept',
    'DENY',
    401,
  ]);
  expect((await visit('/shm')).body).toMatch(/shm +96 /);
  expect((await berth.get('www.old.test')).status).toBe(302);
  expect(await rawExchange(port, 'GET / HTTP/1.0\r\n\r\n')).toMatch(/shop$/);
  expect((await berth.json('cron:list old-shop')).map(({ maintenance }) => maintenance)).toEqual([
    true,
    false,
  ]);
  expect(await berth.json('ps:report old-shop')).toMatchObject({
    'restart-policy': '',
    'stop-timeout-seconds': '7',
  });
  expect(await berth.json('letsencrypt:report old-shop')).toMatchObject({
    'dns-provider': 'cloudflare',
    'dns-provider-variables': 'CF_DNS_API_TOKEN',
  });

  const from = (localAddress, headers = {}) => berth.get('old-packed', '/', { localAddress, headers });
  expect([(await from('127.0.0.9')).body, (await from('127.0.0.8')).status]).toEqual(['packed', 403]);
  await berth.ok('http-auth:import-users old-packed', {
    input: await berth.ok('http-auth:export-users old-shop'),
  });
  expect((await from('127.0.0.8', { authorization: basic('ada', 'from dokku') })).status).toBe(200);
});
