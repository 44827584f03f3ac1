import { afterAll, beforeAll, describe, expect, test, vi } from 'vitest';
import { filesIn } from '../../support/apps.ts';
import { Berth, makeKey } from '../../support/berth.ts';
import { buildStacks } from '../../support/buildpack-images.ts';
import { docker, inspect } from '../../support/engine.ts';
import { GitServer } from '../../support/git-server.ts';
import { run, succeed } from '../../support/processes.ts';

vi.setConfig({ testTimeout: 300_000, hookTimeout: 400_000 });

// The server as a build sees it.
const BRIDGE = '172.17.0.1';
let berth;
beforeAll(async () => {
  [berth] = await Promise.all([Berth.start(), buildStacks()]);
});
afterAll(() => berth.dispose());

const below = (directory, fixture) =>
  Object.fromEntries(
    Object.entries(filesIn(`test/fixtures/buildpacks/${fixture}`)).map(([name, text]) => [
      `${directory}/${name}`,
      text,
    ]),
  );

describe.each([
  { builder: 'herokuish', user: 32_767, root: '/app' },
  { builder: 'pack', user: 1000, root: '/workspace' },
])('$builder', ({ builder, user, root }) => {
  const app = `with-${builder}`;
  let repo;

  test('builds what Berth cannot, unprivileged, with the config and a cache of its own', async () => {
    repo = await berth.repo(app, { 'pages.txt': 'one' });
    expect(await repo.refusedPush()).toContain(`builder:set ${app} selected pack`);
    await berth.ok(`builder:set ${app} selected ${builder}`);
    await berth.ok(`config:set ${app} GREETING='two words' TOKEN=hunter2-hunter2`);
    expect(await repo.pushed()).not.toContain('hunter2');
    await repo.pushed({ 'pages.txt': 'two' });
    const built = await berth.page(app, '/built');
    expect(built).toMatch(new RegExp(`^user=${user} builds=2 .*\\n.*greeting=two words [^\\n]*$`));
    expect([await berth.page(app), await berth.ok(`builder:report ${app} --builder-detected`)]).toEqual([
      'two',
      builder,
    ]);

    const { Image } = await inspect((await berth.containers(app))[0]);
    const found = await run('sh', ['-c', 'docker save "$0" | grep -c hunter2', Image]);
    expect([found.stdout.trim(), await berth.ok(`run ${app} id -u`)]).toEqual(['0', String(user)]);
    await berth.ok(`apps:clone ${app} ${app}-twin`);
    await berth.ok(`ps:rebuild --no-cache ${app}-twin`);
    expect(await berth.page(`${app}-twin`, '/built')).toContain('builds=1 ');
    await berth.ok(`apps:destroy --force ${app}-twin`);
  });

  test("gives the buildpacks' tools to the Procfile, scripts, tests, run and enter", async () => {
    const has = 'command -v httpd';
    const printed = await repo.pushed({
      Procfile: `release: [[ -x $(${has}) ]] && echo released in $PWD\n`,
      'app.json': JSON.stringify({
        scripts: { dokku: { predeploy: has } },
        berth: { test: has, verify: has },
      }),
    });
    expect(printed).toContain(`released in ${root}`);
    expect(printed).toMatch(/Passed: test[\s\S]*Verified: /);
    for (const command of [`run ${app} '${has}'`, `run ${app} which httpd`, `enter ${app} web which httpd`])
      expect(await berth.ok(command), command).toMatch(/\/httpd$/);
    expect(await berth.ok(`run ${app}`, { input: `${has}\n` })).toMatch(/\/httpd$/);
  });

  test('stops at a failed test or step, opens a shell there, and rolls back', async () => {
    await repo.commit({ 'app.json': JSON.stringify({ berth: { test: 'touch /tmp/tested; false' } }) });
    expect(await repo.refusedPush()).toContain('The test test failed');
    expect(await berth.ok(`builds:debug ${app} 'ls /tmp/tested && which httpd'`)).toMatch(/\/httpd$/);
    await repo.commit({ 'app.json': null, 'pages.txt': 'broken' });
    expect(await repo.refusedPush()).toMatch(/pages.txt is broken[\s\S]*builds:debug/);
    const { stdout, stderr } = await berth.ssh(`builds:debug ${app} cat pages.txt`);
    const [step] = /\/berth\/\w+/.exec(stderr);
    expect(stdout).toBe('broken');
    expect(
      await berth.ok(`builds:debug ${app} 'echo mended >pages.txt && ${step} >&2 && cat www/built'`),
    ).toContain('greeting=two words');
    await berth.ok(`releases:rollback ${app} v1`);
    expect(await berth.page(app)).toBe('one');
  });

  test('says so when no buildpack knows the app', async () => {
    await repo.commit({ 'pages.txt': null });
    expect(await repo.refusedPush()).toMatch(
      new RegExp(`No buildpack detected the app[\\s\\S]*buildpacks:set ${app}`),
    );
  });
});

test('classic buildpacks get their three directories, and leave a profile and default processes', async () => {
  const app = 'with-herokuish';
  expect(await berth.page(app, '/built')).toMatch(
    /stack=heroku-24 commit=[0-9a-f]{40}\nconfig=GREETING TOKEN /,
  );
  expect((await berth.page(app, '/env')).split('\n')).toEqual(
    expect.arrayContaining(['FROM_RELEASE=yes: it is', 'HOME=/app', 'PAGES=www']),
  );
  expect(await berth.ok(`run ${app} console`)).toBe('the console');
});

test('cached layers come back without their types, and only launch layers are in the image', async () => {
  const app = 'with-pack';
  await berth.ok(`releases:rollback ${app} v2`);
  expect(await berth.page(app, '/built')).toContain('restored=[metadata]version=1\ntarget=linux/debian');
  expect(await berth.page(app, '/env')).toMatch(/^LAUNCHED=x$/m);
  expect(
    await berth.ok(`run ${app} 'cd /layers/test_pages; ls -d */ /cnb/*/*; command -v gcc || true'`),
  ).toBe('/cnb/lifecycle/launcher\n/cnb/process/serve\nserver/');
});

test("classic buildpacks are fetched from each place that Dokku's are named in", async ({
  onTestFinished,
}) => {
  const git = await GitServer.start(BRIDGE);
  onTestFinished(() => git.close());
  const first = await git.repo(berth, 'first', filesIn('test/fixtures/buildpacks/classic-first'));
  const pages = await git.repo(berth, 'pages', filesIn('test/fixtures/buildpacks/classic-pages'));
  await first.ok('tag', 'v1');
  const second = await first.commit({ version: 'two' });
  await first.commit({ version: 'three' });
  const before = async () => /before=(.*)/.exec(await berth.page('named', '/built'))[1];

  const repo = await berth.deployed('named', {
    'pages.txt': 'named',
    '.buildpacks': `\uFEFF# ours\r\n${first.url}#v1\r\n\r\n${pages.url}\r\n`,
  });
  expect(await before()).toBe('one');
  const inAppJson = [{ url: `${first.url}#${second.slice(0, 8)}` }, { url: './own' }];
  await repo.pushed({
    ...below('own', 'classic-pages'),
    'app.json': JSON.stringify({ buildpacks: inAppJson }),
  });
  expect(await before()).toBe('two');
  await berth.ok(`buildpacks:add named ${pages.url}`);
  await berth.ok(`buildpacks:add --index 1 named ${first.url}`);
  // With this file, Berth would otherwise serve the app as a site.
  await repo.pushed({ 'index.html': 'not this' });
  expect([await before(), await berth.json('buildpacks:list named')]).toEqual([
    'three',
    [first.url, pages.url],
  ]);
  await berth.ok(`config:set --no-restart named BUILDPACK_URL=${git.url}/absent`);
  expect(await berth.refused('ps:rebuild named')).toContain('git ls-remote');
  expect(await berth.refused(`buildpacks:add named https://me:hunter2@example.com/x`)).not.toContain(
    'hunter2',
  );

  await berth.ok('buildpacks:clear named');
  expect(await repo.pushed({})).toMatch(/BUILDPACK_URL is not used.*builder:set named selected herokuish/);
  expect(await berth.page('named')).toBe('not this');
});

test('project.toml selects pack, and chooses its buildpacks, variables and files', async () => {
  const own = Object.fromEntries(
    Object.entries(below('own', 'cnb-stamp')).map(([name, text]) => [
      name,
      String(text).replaceAll('stamp', 'own'),
    ]),
  );
  const repo = await berth.repo('described', {
    ...own,
    'pages.txt': 'described',
    'docs/notes.secret': '',
    'project.toml': `[_]
      schema-version = "0.2"
      [io.buildpacks]
      exclude = ["*.secret"]
      [[io.buildpacks.pre.group]]
      uri = "docker://test/stamp:1"
      [[io.buildpacks.post.group]]
      uri = "./own"
      [[io.buildpacks.post.group]]
      id = "me/inline"
      script = { api = "0.10", inline = "echo \\"it's $BP_OWN\\" >>order.txt" }
      [[io.buildpacks.build.env]]
      name = "BP_OWN"
      value = "$(mine) {{cache}}"`,
  });
  await succeed(run('chmod', ['+x', 'own/bin/build', 'own/bin/detect'], { cwd: repo.dir }));
  await repo.pushed({});
  expect(await berth.ok("run described 'cat order.txt; find . -name *.secret'")).toBe(
    "stamp\nown\nit's $(mine) {{cache}}",
  );

  await repo.commit({ 'project.toml': '[[io.buildpacks.group]]\nid = "test/pages"\nversion = "9.0.0"' });
  expect(await repo.refusedPush()).toContain('only version 1.2.0');
  await repo.commit({ 'project.toml': '[io.buildpacks]\nbuilder = "busybox"' });
  expect(await repo.refusedPush()).toContain('busybox is not a builder');

  const key = await makeKey();
  await berth.ok('ssh-keys:add --apps described helper', { input: key.text });
  await repo.commit({ 'project.toml': '[io.buildpacks]\nbuilder = "127.0.0.1:9/inside"' });
  const ssh = `ssh ${berth.sshArgs(key).join(' ')}`;
  const pushed = await repo.startGit(['push', 'deploy', 'HEAD'], { GIT_SSH_COMMAND: ssh }).done;
  expect([pushed.code, pushed.output]).toEqual([1, expect.stringContaining('limited key')]);
  expect(await docker('ps', '--quiet', '--filter', 'label=berth.app=described')).not.toBe('');
});

test('a buildpack is replaced and removed by its place or its name', async () => {
  await berth.ok('apps:create listed');
  for (const name of ['a', 'b', 'c']) await berth.ok(`buildpacks:add listed heroku/${name}`);
  await berth.ok('buildpacks:set --index 2 listed heroku/d');
  await berth.ok('buildpacks:remove --index 1 listed');
  await berth.ok('buildpacks:remove listed heroku/c');
  expect(await berth.refused('buildpacks:remove listed heroku/c')).toContain('no such buildpack');
  expect(await berth.json('buildpacks:list listed')).toEqual(['heroku/d']);
});
