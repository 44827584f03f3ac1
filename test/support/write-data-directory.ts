// Writes this format's fixture for test/e2e/data/old-data.test.ts. After scripts/test old-data has prepared the images, run:
//   BERTH_TEST_INSTALLED=$PWD BERTH_TEST_CACHE=<its cache> scripts/lib/isolated npx tsx test/support/with-engine.ts npx tsx <this file>
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { MIGRATIONS } from '../../src/store/migrations.ts';
import { site } from './apps.ts';
import { Berth, makeKey } from './berth.ts';
import { importStandIn, PROJECT } from './engine.ts';
import { run, succeed } from './processes.ts';

const SETTING_UP = [
  'apps:create kept-empty',
  'apps:lock kept-empty',
  "config:set kept-shop 'GREETING=héllo $x'",
  'config:set --global REGION=north',
  'domains:add kept-shop www.example.com',
  'routes:add kept-empty www.example.com/blog',
  'storage:mount kept-shop uploads:/www/uploads',
  'resource:limit --memory 128m kept-shop',
  'nginx:set kept-shop client-max-body-size 2m',
  'network:create backend',
  'network:set kept-shop attach-post-deploy backend',
  'redis:create cache',
  'redis:link cache kept-shop',
  'ps:scale kept-shop web=2',
  "run kept-shop 'echo kept > /www/uploads/note.txt'",
  'previews:enable kept-shop',
  'config:set kept-shop MISTAKE=1',
  'releases:rollback kept-shop',
  'redirect:set kept-shop old.example.com www.example.com',
  'http-auth:add-user kept-empty guest open-sesame',
  'http-auth:add-user --previews kept-shop reviewer open-sesame',
  "docker-options:add kept-shop deploy '--shm-size 32m'",
  'letsencrypt:set kept-shop dns-provider-CF_DNS_API_TOKEN example',
  'domains:add-global apps.example.com',
  'drains:add archive syslog+udp://127.0.0.1:9 --app kept-empty',
];
/** What these print as JSON has to stay, though it may gain fields. */
const RECORDED = [
  'apps:list',
  'releases kept-shop',
  'builds:list kept-shop',
  'config:export kept-shop',
  'domains:report kept-shop',
  'routes:list',
  'ps:scale kept-shop',
  'resource:report kept-shop',
  'tokens:list',
  'redis:backups cache',
  'redirect:report kept-shop',
  'http-auth:report kept-empty',
  'http-auth:report kept-shop',
  'letsencrypt:report kept-shop',
  'network:list',
  'drains:list',
];

const berth = await Berth.start();
await importStandIn('redis:8');
const repo = await berth.deployed('kept-shop', site('one'));
for (const command of SETTING_UP) await berth.ok(command);
await repo.pushed({ 'index.html': 'two' });
await succeed(repo.push('HEAD:refs/heads/next'));
// A preview would expire, and the fixture with it. Its branch stays.
await berth.ok('previews:destroy kept-shop next');
await berth.ok('ssh-keys:add --apps kept-shop ci', { input: (await makeKey()).text });
await berth.ok('redis:connect cache', { input: 'SET note kept\n' });
await berth.ok('redis:backup cache');
await berth.ok('tokens:set allow-http true');
const token = await berth.ok('tokens:create kept-shop ci-token');
await berth.deployed('kept-in-trash', site('gone'));
await berth.ok('http-auth:add-user kept-in-trash guest open-sesame');
await berth.ok('apps:destroy --force kept-in-trash');
const printed = {};
for (const command of RECORDED) printed[command] = await berth.json(command);
await berth.ok('redis:stop cache');
await berth.stop('SIGINT');

const dir = join(PROJECT, 'test/fixtures/data-directories');
const name = join(dir, `${MIGRATIONS.length}`);
mkdirSync(dir, { recursive: true });
writeFileSync(
  `${name}.json`,
  `${JSON.stringify({ commit: await repo.ok('rev-parse', 'HEAD'), token, printed }, null, 2)}\n`,
);
// No private key belongs in a repository. The rest is made at each start, or names this run's paths.
const left = ['ssh_host_ed25519_key*', 'deploy_key*', 'hooks', 'scratch', 'berth.lock', 'berth.sock'];
const excluded = left.map((each) => `--exclude=./${each}`);
await succeed(
  run('tar', ['-czf', `${name}.tar.gz`, '--numeric-owner', ...excluded, '-C', berth.dataDir, '.']),
);
