import { rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { site } from '../../support/apps.ts';
import { Berth, directoryOf, makeKey, scratchDir } from '../../support/berth.ts';
import { run, succeed } from '../../support/processes.ts';

const [ada, pinned] = [await makeKey(), await makeKey()];
const forced = (name, key, more = '') =>
  `command="FINGERPRINT=SHA256:x NAME=\\"${name}\\" \`cat /home/dokku/.sshcommand\` $SSH_ORIGINAL_COMMAND",${more}no-agent-forwarding ${key.text}`;
let berth;
beforeAll(async () => {
  berth = await Berth.start();
});
afterAll(() => berth.dispose());

async function addRepository(home, app, branch) {
  const repo = await berth.repo(app, site(`${app} page`), branch);
  await repo.ok('init', '-q', '--bare', join(home, app));
  await repo.ok('push', '-q', join(home, app), branch);
  writeFileSync(join(home, app, 'hooks/pre-receive'), '#!/bin/sh\nexit 1\n', { mode: 0o755 });
  return repo;
}

test('apps, code, config, domains and keys come over, and the rest is listed', async () => {
  const home = directoryOf({
    ENV: "export TZ='UTC'\nexport CURL_TIMEOUT='600'\n",
    VHOST: 'dokku.test\n',
    '.ssh/authorized_keys': forced('ada', ada) + forced('office', pinned, 'from="192.0.2.1",'),
    'was-shop/ENV': `DOKKU_APP_TYPE="dockerfile"\nGREETING="hi\\! \\"you\\"\\nthere"\nDATABASE_URL="postgres://u:hunter2@dokku-postgres-db:5432/db"\n`,
    'was-shop/VHOST': 'was-shop.dokku.test\r\nWWW.Shop.test\r\n',
    'was-shop/DOKKU_SCALE': 'web=2\n',
    'was-shop/DOCKER_OPTIONS_DEPLOY': '-v /var/lib/dokku/data/storage/shop:/data\n--restart=on-failure:10\n',
    'was-shop/tls/server.crt': 'certificate',
    'was-hidden/ENV': "export NO_VHOST='1'\n",
    'was-linked/ENV': '',
    'was-broken/ENV': 'not a line of config\n',
  });
  symlinkSync('/etc/passwd', join(home, 'was-linked/VHOST'));
  const repo = await addRepository(home, 'was-shop', 'master');
  const checksums = () =>
    succeed(run('sh', ['-c', 'find . -type f | sort | xargs sha256sum'], { cwd: home }));
  const before = await checksums();

  const printed = await berth.refused(`import:dokku ${home}`);
  for (const left of [
    /was-broken +the whole app: Line 1/,
    /was-shop +its certificate/,
    /was-shop +the files of \/var\/lib\/dokku\/data\/storage\/shop: copy them into \S+\/storage\/shop$/m,
    /was-shop +the service behind DATABASE_URL/,
    /was-hidden +its code/,
    /was-linked +the whole app.*symlink/,
    /keys +office/,
    /domains:add-global dokku.test/,
  ])
    expect(printed).toMatch(left);
  expect(printed).not.toMatch(/hunter2|root:/);
  expect([await checksums(), await berth.json('apps:list')]).toEqual([before, ['was-hidden', 'was-shop']]);

  expect(await berth.ok('config:get was-shop GREETING', { key: ada })).toBe('hi! "you"\nthere');
  expect(await berth.ok('config:keys was-shop')).not.toContain('DOKKU');
  expect(await berth.ok('config:get --global TZ')).toBe('UTC');
  expect((await berth.ssh('apps:list', { key: pinned })).code).toBe(255);
  await berth.ok('ps:rebuild --all');
  expect([await berth.page('www.shop.test'), (await berth.containers('was-shop')).length]).toEqual([
    'was-shop page',
    2,
  ]);
  expect((await berth.get('was-hidden')).status).toBe(404);
  await repo.pushed({ 'index.html': 'pushed here' });

  rmSync(join(home, 'was-linked'), { recursive: true });
  writeFileSync(join(home, 'was-broken/ENV'), 'MENDED=1\n');
  expect(await berth.ok(`import:dokku ${home}`)).toMatch(/Imported was-broken[\s\S]*left as it is/);
  expect(await berth.page('www.shop.test')).toBe('pushed here');
});

test("a newer Dokku's config and deploy branch are read from its lib directory", async () => {
  const home = directoryOf({ 'was-new/ENV': 'WHERE="stale"\n' });
  await addRepository(home, 'was-new', 'live');
  const lib = directoryOf({
    'config/was-new/ENV': 'WHERE="lib"\n',
    'config/git/was-new/deploy-branch': 'live',
    'config/traefik/was-new/priority': '1',
  });
  expect(await berth.ok(`import:dokku ${home} --lib-dir ${lib}`)).toMatch(
    /was-new +its settings for traefik/,
  );
  await berth.ok('ps:rebuild was-new');
  expect([await berth.page('was-new'), await berth.ok('config:get was-new WHERE')]).toEqual([
    'was-new page',
    'lib',
  ]);
});

test('a directory that is not a Dokku home is refused', async () => {
  expect(await berth.refused(`import:dokku ${scratchDir()}`)).toContain('holds no Dokku apps');
  expect(await berth.refused(`import:dokku ${scratchDir()}/absent`)).toContain('There is no directory');
});

test('an app that something closed stays closed, if that cannot be carried over', async () => {
  const home = directoryOf({
    'shut-paused/ENV': '',
    'shut-paused/nginx.conf.d/maintenance.conf': 'location / { return 503; }',
    'shut-office/ENV': '',
    'shut-office/nginx.conf.d/limits.conf': 'client_max_body_size 50m;\r\nallow 192.0.2.1;\r\ndeny all;\r\n',
    'shut-template/ENV': '',
    'shut-not/ENV': '',
    'shut-not/nginx.conf.d/upload.conf': 'client_max_body_size 50m;\n# deny all;\n',
  });
  const repo = await addRepository(home, 'shut-template', 'master');
  await repo.commit({ 'nginx.conf.sigil': 'server { auth_request /who; }' });
  await repo.ok(
    'push',
    '-q',
    '--receive-pack',
    'git -c core.hooksPath=/none receive-pack',
    join(home, 'shut-template'),
    'master',
  );
  expect(await berth.ok(`import:dokku ${home}`)).toMatch(
    /shut-office +it is closed to all.*maintenance:disable shut-office/,
  );
  const apps = ['shut-paused', 'shut-office', 'shut-template', 'shut-not'];
  const reports = await Promise.all(
    apps.map((app) => berth.ok(`maintenance:report ${app} --maintenance-enabled`)),
  );
  expect(reports).toEqual(['true', 'true', 'true', 'false']);
  await berth.ok('ps:rebuild shut-template');
  expect((await berth.get('shut-template')).status).toBe(503);
});
