import { once } from 'node:events';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { quoteWord } from '../../../src/lib/words.ts';
import { dynoApp, echoApp, site } from '../../support/apps.ts';
import { Berth, claimPort, scratchDir } from '../../support/berth.ts';
import { docker } from '../../support/engine.ts';
import { fetchFrom, steadyLoad } from '../../support/http.ts';
import { eventually, run, succeed } from '../../support/processes.ts';

let berth;
beforeAll(async () => {
  berth = await Berth.start();
});
afterAll(() => berth.dispose());

const statusOf = async (host) => (await berth.get(host)).status;

test("what Dokku's GitHub Action sends works, in its order", async () => {
  const repo = await berth.deployed('shop-ci', dynoApp());
  await berth.ok('config:set shop-ci V=production');
  await berth.ok('domains:add shop-ci www.shop.example');
  const review = 'review-shop-ci-fix-1.2';
  const remote = (app) => `ssh://dokku@127.0.0.1:${berth.sshPort}/${app}`;
  expect(await succeed(run('ssh-keyscan', ['-H', '-p', `${berth.sshPort}`, '127.0.0.1']))).toContain(
    'ssh-ed25519',
  );

  for (const page of ['first', 'second']) {
    await berth.ok(`apps:clone --skip-deploy --ignore-existing shop-ci ${review}`);
    await berth.ok(`config:set ${review} DOMAIN=${review}`);
    await repo.ok('push', remote(review), `${await repo.commit({ page })}:refs/heads/master`);
    expect(await berth.page(review, '/page')).toBe(page);
  }
  expect(await berth.page(review, '/env')).toContain('V=production');
  expect(await berth.ok(`domains:report ${review} --domains-app-vhosts`)).toBe(review);
  await berth.ok(`--force apps:destroy ${review}`);
  expect((await berth.ssh(`apps:exists ${review}`)).code).toBe(20);

  await docker('tag', (await berth.json('releases shop-ci'))[0].image, 'built-in-ci:1');
  await berth.ok('git:from-image --force shop-ci built-in-ci:1  ');
  expect(await berth.ok('git:report shop-ci --git-source-image')).toBe('built-in-ci:1');

  expect([
    (await berth.ssh('apps:unlock shop-ci')).code,
    (await berth.ssh('apps:locked shop-ci')).code,
  ]).toEqual([1, 1]);
  await berth.ok('apps:lock shop-ci');
  await berth.ok('apps:locked shop-ci');
  expect(await repo.refusedPush()).toMatch(/apps:unlock shop-ci(?![\s\S]*access rights)/);
  await berth.ok('apps:unlock shop-ci');
  await repo.pushed();
});

test('a rename drops no request and takes everything along, and a clone runs the same image', async () => {
  const repo = await berth.deployed('old-name', echoApp());
  await berth.ok('domains:add old-name steady.example');
  await berth.ok('storage:mount old-name renamed-files:/data');
  await berth.ok('config:set old-name A=1');
  const stop = steadyLoad(berth.httpPort, 'steady.example', 4, 60_000);
  await berth.ok('apps:rename old-name new-name');
  await eventually(async () => expect(await berth.containers('old-name')).toEqual([]));
  expect((await stop()).failures).toEqual([]);
  expect([await statusOf('old-name'), await statusOf('new-name')]).toEqual([404, 200]);
  expect(await berth.json('releases new-name')).toHaveLength(2);
  expect(await berth.ok('storage:list --quiet new-name')).toContain('renamed-files:/data');
  expect(await repo.ok('ls-remote', 'dokku@127.0.0.1:new-name')).toContain(
    await repo.ok('rev-parse', 'HEAD'),
  );

  expect(await berth.ok('apps:clone new-name the-copy')).not.toContain('Building');
  expect([await berth.ok('config:get the-copy A'), await berth.page('the-copy')]).toEqual(['1', 'one']);
  expect(await berth.json('storage:list the-copy')).toEqual([]);
  expect(await berth.refused('apps:rename the-copy new-name')).toContain('Name is already taken');

  await berth.ok('ps:set new-name start-cmd false');
  expect(await berth.refused('apps:rename new-name third-name')).toContain('still called new-name');
  expect([await statusOf('new-name'), await statusOf('third-name')]).toEqual([200, 404]);
  await berth.ok('apps:rename --skip-deploy the-copy resting');
  expect(await statusOf('resting')).toBe(503);
  await berth.ok('ps:start resting');
  expect(await berth.page('resting')).toBe('one');
});

test('any config value survives every way in and out, and global values lie under it', async () => {
  const values = {
    PEM: '-----BEGIN KEY-----\nab+/==\r\n-----END KEY-----\n',
    MARKS: ` it's "a=b" #not $HOME \`x\` \\n \\ ! `,
    TEXT: 'żółć 日本 🙂',
    EMPTY: '',
  };
  await berth.deployed('valued', echoApp());
  const environment = async () => Object.fromEntries(JSON.parse(await berth.page('valued', '/env')));
  await berth.ok('config:set --global TEXT=global SHARED=global');
  await berth.ok(
    `config:set valued ${Object.entries(values)
      .map((pair) => quoteWord(pair.join('=')))
      .join(' ')}`,
  );
  expect(await environment()).toMatchObject({ ...values, SHARED: 'global' });
  expect((await berth.ssh('config:get valued SHARED')).code).toBe(1);
  expect(await berth.ok('config:keys --merged valued')).toBe('EMPTY\nMARKS\nPEM\nSHARED\nTEXT');

  await berth.ok('apps:create valued-copy');
  for (const format of ['exports', 'envfile', 'json']) {
    const { stdout: input } = await berth.ssh(`config:export --format ${format} valued`);
    await berth.ok('config:import --replace valued-copy', { input });
    expect(await berth.json('config:show valued-copy'), format).toEqual(values);
  }
  const directory = scratchDir();
  writeFileSync(join(directory, 'exports'), (await berth.ssh('config:export valued')).stdout);
  expect((await run('sh', ['-c', '. ./exports; printf %s "$MARKS$PEM"'], { cwd: directory })).stdout).toBe(
    values.MARKS + values.PEM,
  );
  const bundle = scratchDir();
  await succeed(
    run('sh', ['-c', 'ssh "$@" config:bundle valued | tar -x', '-', ...berth.sshArgs(), 'dokku@127.0.0.1'], {
      cwd: bundle,
    }),
  );
  expect(
    Object.fromEntries(readdirSync(bundle).map((key) => [key, readFileSync(join(bundle, key), 'utf8')])),
  ).toEqual(values);

  await berth.ok('config:set --global SHARED=changed');
  expect((await environment()).SHARED).toBe('global');
  await berth.ok('config:clear valued');
  expect(await environment()).toMatchObject({ TEXT: 'global', SHARED: 'changed' });
  await berth.ok('config:clear --global');
  expect(await berth.json('releases:info valued v2')).toMatchObject({
    config_keys: Object.keys(values).sort(),
    has_image: true,
  });
  expect((await berth.ok('events')) + (await berth.ok('releases:info valued 2')) + berth.log).not.toMatch(
    /BEGIN KEY|日本|changed/,
  );
  expect(await berth.ok('events valued')).toContain('admin: config:set valued EMPTY MARKS PEM TEXT v2');
});

test('wildcards, international names and global domains take effect at once', async () => {
  await Promise.all([berth.deployed('wild', site('wild')), berth.deployed('tame', site('tame'))]);
  const before = await berth.containers('wild');
  await berth.ok('domains:set wild *.Bücher.example');
  await berth.ok('domains:add tame www.bücher.example *.eu.bücher.example');
  const pages = await Promise.all(
    ['a', 'a.b', 'www', 'x.eu'].map((name) => berth.page(`${name}.xn--bcher-kva.example`)),
  );
  expect(pages).toEqual(['wild', 'wild', 'tame', 'tame']);
  expect([await statusOf('xn--bcher-kva.example'), await statusOf('wild')]).toEqual([404, 404]);
  expect(await berth.refused('domains:add wild https://shop.example/cart')).toContain('such as shop.example');
  await berth.ok('domains:add wild _');
  expect(await berth.page('anything.else')).toBe('wild');

  await berth.ok('domains:add-global second.example');
  await berth.ok('domains:reset wild');
  expect(await berth.ok('domains:report wild --domains-app-vhosts')).toBe(
    'wild.berth.test wild.second.example',
  );
  await berth.ok('domains:disable wild');
  expect(await statusOf('wild')).toBe(404);
  await berth.ok('domains:enable wild');
  await berth.ok('domains:remove-global second.example');
  expect(await berth.ok('domains:report --global --domains-global-vhosts')).toBe('berth.test');
  expect([await berth.page('wild.second.example'), await berth.containers('wild')]).toEqual(['wild', before]);
});

test('port mappings choose the web port and open others, and a wrong one changes nothing', async () => {
  const Procfile =
    'web: test $PORT != 9000 || exit 1; echo $PORT > /www/index.html; httpd -p 9000 -h /www/admin; httpd -f -p $PORT -h /www';
  await berth.deployed('ported', { ...site(''), 'admin/index.html': 'admin', Procfile });
  expect((await berth.ssh('ports:list ported')).code).toBe(1);
  const port = claimPort();
  const taken = createServer().listen(port, '127.0.0.1');
  await once(taken, 'listening');
  expect(await berth.refused(`ports:add ported http:${port}:9000`)).toContain(
    `cannot listen on port ${port}`,
  );
  await once(taken.close(), 'close');

  await berth.ok(`ports:set ported http:80:3000 http:${port}:9000`);
  expect(await berth.page('ported')).toBe('3000');
  await berth.stop();
  await berth.start();
  expect((await fetchFrom(port, 'ported.berth.test')).body).toBe('admin');
  expect((await fetchFrom(port, 'wild.berth.test')).status).toBe(404);
  expect(await berth.refused('ports:add ported http:80:4000')).toContain('mapped twice');
  expect(await berth.refused('ports:set ported http:80:9000')).toContain('is still serving');
  await berth.ok(`ports:remove ported ${port}`);
  await expect(fetchFrom(port, 'ported.berth.test')).rejects.toThrow('ECONNREFUSED');
  expect(await berth.ok('ports:report ported --ports-map')).toBe('http:80:3000');
});

test('git:set chooses the branch and the name of the commit variable, and pushes can be kept from creating apps', async () => {
  await berth.ok('apps:create branched');
  await berth.ok('git:set branched deploy-branch release');
  await berth.ok('git:set branched rev-env-var COMMIT');
  const repo = await berth.repo('branched', dynoApp());
  expect(await repo.refusedPush()).toContain('git push deploy master:release');
  await repo.ok('push', 'deploy', 'master:release');
  const sha = await repo.ok('rev-parse', 'HEAD');
  expect(await berth.page('branched', '/env')).toContain(`COMMIT=${sha}`);
  expect(await berth.json('git:report branched')).toMatchObject({
    sha,
    'git-deploy-branch': 'release',
    'global-deploy-branch': '',
  });

  await berth.ok('apps:set --global disable-autocreation true');
  expect((await repo.git('push', 'dokku@127.0.0.1:typo', 'master')).output).toContain('apps:create typo');
  await berth.ok('apps:set --global disable-autocreation');
});
