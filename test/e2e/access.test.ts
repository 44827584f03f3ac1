import { existsSync } from 'node:fs';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { COMMANDS } from '../../src/features/list.ts';
import { dynoApp, site } from '../support/apps.ts';
import { Berth, makeKey, scratchDir } from '../support/berth.ts';
import { docker } from '../support/engine.ts';
import { FileServer } from '../support/file-server.ts';
import { GitServer } from '../support/git-server.ts';
import { eventually, succeed } from '../support/processes.ts';
import { serverJar } from '../support/zips.ts';

let berth;
let limited;
let mine;
let theirs;

beforeAll(async () => {
  berth = await Berth.start();
  [mine, theirs] = await Promise.all([
    berth.deployed('mine', dynoApp()),
    berth.deployed('theirs', site('private')),
  ]);
  const key = await makeKey();
  await berth.ok('ssh-keys:add --apps mine contractor', { input: key.text });
  // The same server, as that key sees it.
  limited = Object.assign(Object.create(berth), { key });
  mine.berth = limited;
});
afterAll(() => berth.dispose());

// What a limited key may do. Every other command is an administrator's, so a new one has to be decided on here.
const ON_ITS_APPS = `
  app-json:report app-json:set apps:exists apps:lock apps:locked apps:report apps:unlock artifact:report artifact:set
  artifact:unset builder-dockerfile:report builder-dockerfile:set builder:plan builder:report builder:set builds:cancel
  builds:list builds:output checks:disable checks:enable checks:report checks:run checks:set checks:skip config:bundle
  config:clear config:export config:get config:import config:keys config:set config:show config:unset cron:list
  cron:report cron:run domains:add domains:clear domains:disable domains:enable domains:remove domains:report
  domains:reset domains:set enter events git-receive-pack git-upload-pack git:from-archive git:from-image
  git:initialize git:report git:set git:sync logs logs:failed logs:report network:report ports:add ports:clear
  ports:list ports:remove ports:report ports:set ps:inspect ps:rebuild ps:report ps:restart ps:restore ps:scale ps:set
  ps:start ps:stop releases:info releases:list releases:rollback resource:limit resource:report resource:reserve run
  storage:list storage:mount storage:report storage:unmount url urls
  certs:add certs:generate certs:remove certs:report certs:show letsencrypt:active letsencrypt:auto-renew
  letsencrypt:disable letsencrypt:enable letsencrypt:list letsencrypt:report maintenance:custom-page maintenance:disable
  maintenance:enable maintenance:report nginx:access-logs nginx:error-logs nginx:report nginx:set proxy:build-config
  proxy:report routes:list routes:remove
  alerts:list drains:list status
  builder-pack:report builder-pack:set buildpacks:add buildpacks:clear buildpacks:list buildpacks:remove buildpacks:report
  buildpacks:set cron:resume cron:set cron:suspend redirect:report redirect:set redirect:unset run:detached run:list run:logs
  run:stop http-auth:add-allowed-ip http-auth:add-user http-auth:disable http-auth:enable http-auth:import-users
  http-auth:remove-allowed-ip http-auth:remove-user http-auth:report http-auth:set-allowed-ips
  builds:debug hooks:list hooks:run previews:config previews:create previews:destroy previews:disable previews:enable
  scheduler-docker-local:set scheduler-docker-local:report
  postgres:app-links registry:report scheduler:report previews:list previews:report previews:set releases:promote releases:report`
  .trim()
  .split(/\s+/);
const ON_ITS_DATABASES = `backup backup-restore backups connect enter exists export import
  info link linked links logs promote restart rotate start stop tunnel unlink`.split(/\s+/);
const ON_NO_APP = [
  'postgres:list',
  'dashboard:logout',
  'apps:list',
  'builders:list',
  'help',
  'letsencrypt:cron-job',
  'plugin:install',
  'plugin:list',
  'version',
];

test('every command keeps to its rule', { timeout: 300_000 }, async () => {
  const flags = ['-o', `ControlPath=${scratchDir()}/s`];
  const master = limited.startSsh('', { flags: [...flags, '-M', '-N'] });
  await eventually(() => expect(existsSync(flags[1].split('=')[1])).toBe(true));
  const call = (...words) => limited.ssh(words.flat().join(' '), { flags });
  await berth.ok('apps:create walked');
  await berth.ok('access:grant contractor walked');

  for (const { name, args = [], flags: known = {} } of COMMANDS.filter(({ twin }) => !twin)) {
    const rest = args
      .slice(1)
      .filter((arg) => arg.startsWith('<'))
      .map(() => 'x');
    const refusal = {
      name,
      code: 1,
      stdout: '',
      stderr: expect.stringMatching(/administrator's key|only on the server/),
    };
    if (ON_ITS_APPS.includes(name)) {
      const [other, absent] = [await call(name, 'theirs', rest), await call(name, 'absent', rest)];
      expect({ name, ...other }).toMatchObject({
        name,
        code: 20,
        stdout: '',
        stderr: absent.stderr.replace('absent', 'theirs'),
      });
      expect((await call(name, 'walked', rest)).stderr, name).not.toMatch(
        /App walked does not exist|administrator's key/,
      );
      if (known.global) expect({ name, ...(await call(name, '--global', rest)) }).toMatchObject(refusal);
      if (known.all || args[0] === '[<app>]') {
        const readsOnly = /report|list|failed|events|status/.test(name);
        if (readsOnly)
          expect((await call(name, known.all ? '--all' : [])).output, name).not.toContain('theirs');
      }
    } else if (ON_ITS_DATABASES.includes(name.replace('postgres:', ''))) {
      expect((await call(name, 'absent', rest)).stderr, name).toContain('service absent does not exist');
    } else if (/^(?:try|open|remote:add|dashboard:login)$/.test(name)) {
      expect((await call(name, args.length > 0 ? 'mine' : [])).stderr).toMatch(
        /your own computer|needs HTTPS/,
      );
    } else if (/^(?:client|completion)\b/.test(name)) {
      await succeed(call(name, args.length > 0 ? 'bash' : []));
    } else if (ON_NO_APP.includes(name)) {
      expect(await succeed(call(name))).not.toContain('theirs');
    } else {
      expect({ name, ...(await call(name, args.length > 0 ? 'mine' : [], rest)) }).toMatchObject(refusal);
    }
  }
  const before = await berth.containers('theirs');
  expect((await limited.ssh('ps:restart --all')).output).not.toContain('theirs');
  expect(await berth.containers('theirs')).toEqual(before);
  expect(await limited.json('apps:list')).toEqual(['mine', 'walked']);
  master.signal('SIGTERM');
});

test("it deploys its own app, and cannot clone another, create one or take another's domain", async () => {
  await mine.pushed({ changed: 'x' });
  expect((await mine.git('fetch', 'dokku@127.0.0.1:theirs')).output).toContain('does not exist');
  expect((await mine.git('push', 'dokku@127.0.0.1:new-app', 'master')).output).toContain('does not exist');
  await berth.ok('domains:add theirs shop.example.com *.example.org');
  for (const name of [
    'shop.example.com',
    '*.example.com',
    'a.example.org',
    'future.berth.test',
    '*.berth.test',
    '*.test',
    '_',
  ]) {
    const output = await limited.refused(`domains:add mine ${name}`);
    expect([output.includes('limited key'), output.includes('theirs')], name).toEqual([true, false]);
  }
  await limited.ok('domains:add mine blog.example.com *.mine.berth.test');
  expect(await berth.ok('events mine')).toMatch(
    /contractor: push mine v\d+[\s\S]*contractor: domains:add mine \(exit 1\)/,
  );
});

test('it cannot reach the server through a mount, a port or a setting', async () => {
  await berth.ok('storage:mount theirs their-files:/data');
  await berth.ok('storage:unmount theirs their-files');
  const outside = scratchDir();
  for (const source of [
    outside,
    berth.dataDir,
    `${berth.dataDir}/storage/their-files`,
    'their-files',
    '/var/lib/dokku/data/storage/their-files',
  ])
    expect(await limited.refused(`storage:mount mine ${source}:/x`), source).toContain('limited key');
  for (const command of [
    'storage:mount mine my-files:/x',
    'storage:unmount mine /x',
    'storage:mount mine my-files:/y',
  ])
    await limited.ok(command);
  expect(await berth.refused('storage:mount theirs my-files:/z')).toContain('limited key contractor');
  await berth.ok('apps:lock mine');
  for (const command of [
    'apps:unlock mine',
    'builder:set max-builds 9',
    'ports:add mine http:8081:5000',
    'resource:limit --memory 1g mine',
    'builder:set mine base-image x',
    'builder:set mine image-mirror x.test',
  ])
    expect(await limited.refused(command), command).toContain("administrator's key");
  await berth.ok('apps:unlock mine');
});

test('a dotted name gives no right to the domains of others below it, and a destroyed app ends its tails', async () => {
  await berth.ok('apps:create example.net');
  await berth.ok('access:grant contractor example.net');
  await berth.ok('domains:add theirs *.shop.example.net');
  await limited.ok('domains:add example.net www.example.net');
  expect(await limited.refused('domains:add example.net login.shop.example.net')).toContain('limited key');
  const tail = limited.startSsh('events example.net -t');
  await tail.until('domains:add');
  await berth.ok('apps:destroy --force example.net');
  expect((await tail.done).stderr).toContain('has changed');
});

test('Berth fetches nothing private for it, unless an administrator chose that for the app', async () => {
  const [files, git] = await Promise.all([FileServer.start(), GitServer.start()]);
  const url = files.put('/app.jar', serverJar('chosen'));
  const library = await git.repo(berth, 'library', site('library'));
  const { port } = new URL(url);
  const attempts = [
    `artifact:set mine ${url}`,
    `artifact:set mine http://localhost:${port}/app.jar`,
    `artifact:set mine http://[::ffff:127.0.0.1]:${port}/app.jar`,
    `artifact:set mine a:b --repository ${files.url}`,
    `git:from-archive mine ${url}`,
    `git:sync mine ${files.url}/repo.git`,
    `git:sync mine ssh://git@127.0.0.1:${berth.sshPort}/theirs`,
    `git:from-image mine 127.0.0.1:${port}/app`,
  ];
  for (const command of attempts) expect(await limited.refused(command), command).toContain('limited key');

  const image = (await berth.json('releases theirs'))[0].image;
  const [tag] = JSON.parse(await docker('inspect', '--format', '{{json .RepoTags}}', image));
  await docker('tag', image, 'their-image');
  expect(await limited.refused(`git:from-image mine ${tag}`)).toContain('limited key');
  expect(await limited.refused('git:from-image mine their-image')).toContain('could not be pulled');
  for (const [line, message] of [
    [`COPY --from=${tag} /www /stolen`, 'limited key'],
    ['COPY --from=their-image /www /stolen', 'could not be pulled'],
    [`RUN --mount=from=127.0.0.1:${port}/app,target=/x true`, 'limited key'],
    [`ADD ${url} /`, 'limited key'],
  ]) {
    await mine.commit({ Dockerfile: site('', line).Dockerfile });
    expect(await mine.refusedPush(), line).toContain(message);
  }
  await mine.ok('reset', '-q', '--hard', await mine.remoteRef());
  await mine.pushed({ Other: site('', `ADD ${url} /`).Dockerfile });
  await limited.ok('builder-dockerfile:set mine dockerfile-path Other');
  expect(await berth.refused('ps:rebuild mine')).toContain('limited key');
  await limited.ok('builder-dockerfile:set mine dockerfile-path');
  expect(files.requests).toEqual([]);

  const link = async (commit) => {
    await mine.commit({
      ...dynoApp(),
      '.gitmodules': `[submodule "lib"]\npath = lib\nurl = ${library.url}\n`,
    });
    await mine.ok('update-index', '--add', '--cacheinfo', `160000,${commit},lib`);
    await mine.ok('commit', '-q', '-m', 'Link');
  };
  await link(await library.ok('rev-parse', 'HEAD'));
  expect(await mine.refusedPush()).toContain('limited key');
  await Object.assign(Object.create(mine), { berth }).pushed();
  await link(await library.commit(site('newer')));
  await mine.pushed();
  expect(await berth.page('mine', '/lib/')).toBe('newer');

  await berth.ok(`artifact:set mine ${url}`);
  files.put('/app.jar', serverJar('newest'));
  await limited.ok('ps:restart mine');
  expect(await berth.page('mine')).toBe('newest');
  for (const server of [files, git]) server.close();
  expect(await theirs.berth.page('theirs')).toBe('private');
});

test('a key that is removed or loses an app loses its open connections, and never gains by it', async () => {
  const tail = limited.startSsh('events -t');
  await tail.until('push');
  await berth.ok('access:revoke contractor --all');
  expect(await tail.done).toMatchObject({ code: 1, stderr: expect.stringContaining('has changed') });
  expect(await limited.json('apps:list')).toEqual([]);
  expect(await berth.json('access:list')).toEqual([
    { name: 'admin', admin: true, apps: [] },
    { name: 'contractor', admin: false, apps: [] },
  ]);
  expect(await berth.refused('access:grant admin mine')).toContain('last key');

  await berth.ok('access:grant contractor --all');
  const shell = limited.startSsh('run theirs "echo in; sleep 60"', { keepStdin: true });
  await shell.until('in');
  await berth.ok('ssh-keys:remove contractor');
  expect((await shell.done).code).not.toBe(0);
  await eventually(async () => expect(await berth.containers('theirs')).toHaveLength(1));
});
