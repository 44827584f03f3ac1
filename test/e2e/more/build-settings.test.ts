import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { site } from '../../support/apps.ts';
import { Berth, Repo } from '../../support/berth.ts';
import { buildImage } from '../../support/build-image.ts';
import { docker, inspect } from '../../support/engine.ts';
import { commandLines, eventually, run, succeed } from '../../support/processes.ts';

let berth;
beforeAll(async () => {
  berth = await Berth.start();
});
afterAll(() => berth.dispose());

const imageOf = async (app) => (await berth.json(`releases ${app}`))[0].image;
const slow = (page) => site(page, `RUN echo begun && sleep 60 # ${crypto.randomUUID()}`);

async function imageOfFiles(tag, files) {
  const context = new Repo(berth, tag);
  await context.ok('init', '-q');
  await context.commit(files);
  await buildImage(tag, context.dir);
}

test('build-dir, dockerfile-path and selected choose what is built', async () => {
  const repo = await berth.repo('chosen', {
    'README.md': '',
    'sites/shop/index.html': 'shop',
    'sites/shop/docker/prod': site('', 'RUN mkdir /www && echo docker > /www/by').Dockerfile,
  });
  expect(await repo.refusedPush()).toContain('builder:set chosen build-dir sites/shop');
  expect(await berth.ok('builder:set chosen build-dir ./sites/shop/')).toBe(
    '=====> Setting build-dir to sites/shop',
  );
  expect(await berth.ok('builder:plan chosen')).toMatch(/^FROM nginx:stable-alpine\n/);
  await repo.pushed();
  expect(await berth.page('chosen')).toBe('shop');
  expect(await repo.pushed({ 'README.md': 'elsewhere' })).toContain('Reusing the image');

  await berth.ok('builder-dockerfile:set chosen dockerfile-path docker/prod');
  await berth.ok('ps:rebuild chosen');
  expect(await berth.page('chosen', '/by')).toBe('docker');
  await berth.ok('builder:set chosen selected nixpacks');
  await berth.ok('ps:rebuild chosen');
  expect(await berth.json('builder:report chosen')).toMatchObject({
    'builder-detected': 'static',
    'builder-selected': 'nixpacks',
    'computed-build-dir': 'sites/shop',
    'computed-timeout': '1800',
  });

  expect(await berth.refused('builder:set chosen build-dir ../other')).toContain(
    'a path inside the repository',
  );
  expect(await berth.refused('builder:set chosen selected cobol')).toContain('Choose dockerfile, clojure');
  expect(await berth.refused('builder:set chosen colour red')).toContain(
    'Valid properties: selected, build-dir',
  );
  await berth.ok('builder:set chosen build-dir link');
  await repo.commit({ link: { link: 'sites/shop' } });
  expect(await repo.refusedPush()).toContain('symlink');
  await repo.commit({ link: { link: '/etc' } });
  expect(await repo.refusedPush()).toContain('no such directory');
});

describe('config', () => {
  const secret = `s3cret-${crypto.randomUUID()}`;

  test('reaches a Dockerfile as the ARGs and secrets that it declares, and in no other way', async () => {
    await berth.ok('apps:create declaring');
    await berth.ok(
      `config:set declaring "SHOWN=a 'b' $c" NPM_TOKEN=${secret} API_KEY=${secret}-arg HIDDEN=no PATH=/bin`,
    );
    const steps = [
      'ARG SHOWN \\\n  PATH=/nowhere API_KEY GIT_REV',
      'RUN --mount=type=secret,id=npm_token mkdir /www && cat /run/secrets/npm_token && echo waiting && sleep 1 && \\',
      '  echo "$SHOWN|$HIDDEN|$(wc -c < /run/secrets/npm_token)|$(printf %s $API_KEY | wc -c)|$GIT_REV" > /www/seen',
    ];
    const repo = await berth.repo('declaring', site('x', steps.join('\n')));
    const push = repo.startPush();
    await push.until(/\*\*\*waiting/);
    expect(
      commandLines()
        .filter((line) => line.includes('--progress'))
        .join(),
    ).not.toContain(secret);
    await succeed(push.done);
    const commit = await repo.remoteRef();
    expect(await berth.page('declaring', '/seen')).toBe(
      `a 'b' $c||${secret.length}|${secret.length + 4}|${commit}`,
    );
    expect(push.output + (await berth.ok('builds:output declaring')) + berth.log).not.toContain(secret);
    expect(readdirSync(join(berth.dataDir, 'scratch'))).toEqual([]);
  });

  test("reaches a detected app's build, stays out of its image, and a change to it builds again", async () => {
    await berth.ok('apps:create front');
    await berth.ok(`config:set front "API_URL=it's one" TOKEN=${secret}`);
    const scripts = { build: 'mkdir dist && test -n "$TOKEN" && echo "$API_URL" > dist/index.html' };
    const repo = await berth.repo('front', {
      'package.json': JSON.stringify({ scripts }),
      'public/index.html': 'template',
    });
    expect(await repo.pushed()).toMatch(/Building a static site with Node 24[\s\S]*Serving dist\//);
    expect([await berth.page('front'), await berth.page('front', '/deep/link')]).toEqual([
      "it's one",
      "it's one",
    ]);
    expect((await berth.get('front', '/missing.js')).status).toBe(404);

    await berth.ok('config:set --no-restart front API_URL=two');
    await repo.pushed({});
    expect(await berth.page('front')).toBe('two');

    const server = "require('http').createServer((_, r) => r.end('up')).listen(process.env.PORT)";
    await repo.pushed({ 'server.js': server });
    const image = await imageOf('front');
    expect(
      (await docker('history', '--no-trunc', image)) + JSON.stringify(await inspect(image)),
    ).not.toContain(secret);
    const search = [
      'run',
      '--rm',
      '--user=0',
      image,
      'grep',
      '-rls',
      secret,
      '/app',
      '/home',
      '/run',
      '/tmp',
      '/etc',
      '/opt',
    ];
    expect(await run('docker', search)).toMatchObject({ code: 1, stdout: '' });

    await repo.commit({ 'server.js': null, 'package.json': JSON.stringify({ scripts: { build: 'true' } }) });
    expect(await repo.refusedPush()).toContain('npm pkg set scripts.start');
  });
});

test('config comes from a .env as Windows saves it, and from app.json before the first build', async () => {
  const env = {
    MODE: 'default',
    KEPT: 'default',
    SECRET: { generator: 'secret' },
    NEEDED: { description: 'x' },
  };
  const repo = await berth.repo('defaults', {
    ...site('x', 'ARG MODE\nRUN mkdir /www && echo $MODE > /www/mode'),
    'app.json': JSON.stringify({ env }),
  });
  expect(await repo.refusedPush()).toContain('config:set defaults NEEDED=<value>');
  expect(await berth.refused('config:import defaults', { input: 'NEEDED=1\noops' })).toContain('Line 2');
  expect(await berth.json('config:show defaults')).toEqual({});
  await berth.ok('config:import defaults', {
    input: Buffer.from('\ufeffNEEDED="a\r\nb"\r\nKEPT=ü#1\r\n', 'utf16le'),
  });
  await repo.pushed();
  expect(await berth.page('defaults', '/mode')).toBe('default');
  expect(await berth.json('config:show defaults')).toEqual({
    KEPT: 'ü#1',
    MODE: 'default',
    NEEDED: 'a\nb',
    SECRET: expect.stringMatching(/^\w{64}$/),
  });
  await berth.ok('config:import --replace --format json defaults', { input: '{"ONLY": 1}' });
  expect(await berth.json('config:show defaults')).toEqual({ ONLY: '1' });
});

test("a detected app's cache lasts between its builds, and is not another app's", async () => {
  const files = (mark) => ({
    'package.json': JSON.stringify({
      scripts: { build: `echo ${mark} >> ~/.cache/log && mkdir dist && cp ~/.cache/log dist/index.html` },
    }),
  });
  const repo = await berth.deployed('cached-a', files('one'));
  await berth.deployed('cached-b', files('other'));
  await repo.pushed(files('two'));
  expect([await berth.page('cached-a'), await berth.page('cached-b')]).toEqual(['one\ntwo', 'other']);
});

describe('builds', () => {
  test('are listed, followed and cancelled, and wait for a free slot', async () => {
    const busy = await berth.deployed('busy', site('old'));
    const queued = await berth.repo('queued', site('queued', `RUN true # ${crypto.randomUUID()}`));
    await berth.ok('builder:set --global max-builds 1');
    await busy.commit(slow('new'));
    const push = busy.startPush();
    await push.until(/ {2}begun/);
    const [watcher, second] = [berth.startSsh('builds:output busy'), queued.startPush()];
    await Promise.all([watcher.until(/ {2}begun/), second.until('Waiting for another build to end')]);
    expect(await berth.json('builds:list busy')).toMatchObject([
      { id: 2, status: 'running', ended_at: null },
      { id: 1, status: 'succeeded', release: 1 },
    ]);

    expect(await berth.ok('builds:cancel busy')).toContain('Cancelled build 2');
    expect(await push.done).toMatchObject({ code: 1, output: expect.stringContaining('Cancelled by admin') });
    expect(await succeed(watcher.done)).toContain('v1 is still serving');
    await succeed(second.done);
    expect([await berth.page('busy'), await berth.page('queued')]).toEqual(['old', 'queued']);
    expect(await berth.ok('builds:list')).toMatch(/busy +2 +cancelled/);
    expect(await berth.ok('builds:output busy 1')).toContain('v1 is live');
    expect(await berth.ok('builds:cancel busy')).toContain('no build under way');
    await berth.ok('builder:set --global max-builds');
  });

  test('are stopped at their time limit', async () => {
    await berth.ok('apps:create endless');
    await berth.ok('builder:set endless timeout 3');
    const repo = await berth.repo('endless', site('x', 'RUN sleep 61'));
    expect(await repo.refusedPush()).toMatch(/stopped after 3 s[\s\S]*builder:set endless timeout/);
    await eventually(() => expect(commandLines()).not.toContain('sleep 61'));
  });

  test('run again for ps:rebuild --no-cache, and the old image stays for a rollback', async () => {
    await berth.deployed(
      'rebuilt',
      site('x', 'RUN mkdir /www && cat /proc/sys/kernel/random/uuid > /www/id'),
    );
    const first = await berth.page('rebuilt', '/id');
    await berth.ok('ps:rebuild rebuilt');
    expect(await berth.page('rebuilt', '/id')).toBe(first);
    const image = await imageOf('rebuilt');
    await berth.ok('ps:rebuild --no-cache rebuilt');
    expect(await berth.page('rebuilt', '/id')).not.toBe(first);
    expect((await inspect(image)).RepoTags).not.toEqual([]);
  });
});

test('an added builder brings a language, and says what is wrong with one that cannot', async () => {
  const builder = (template, label = 'LABEL berth.builder=/spec') => ({
    Dockerfile: `FROM busybox\n${label}\nCOPY spec /spec`,
    'spec/markers': '# Pages that shout\r\n*.shout\r\n',
    'spec/Dockerfile': template,
    'spec/Procfile': 'web: httpd -f -p $PORT -h /www',
  });
  const template = (filter) =>
    `FROM {{image}}\nCOPY . /src\nRUN --mount=type=cache,id={{cache}},target=/cache mkdir /www && cat /src/*.shout | ${filter} > /www/index.html`;
  await imageOfFiles('unlabelled', builder('FROM x', ''));
  expect(await berth.refused('builders:add shout unlabelled')).toContain('no berth.builder label');
  await imageOfFiles('shout', builder('FROM {{typo}}'));
  expect(await berth.refused('builders:add shout shout')).toContain('"{{typo}}"');
  expect(await berth.refused('builders:add node shout')).toContain('built-in');

  await imageOfFiles('shout', builder(template('tr a-z A-Z')));
  await berth.ok('builders:add shout shout');
  expect((await berth.json('builders:list'))[1]).toEqual({
    name: 'shout',
    image: 'shout',
    markers: ['*.shout'],
  });
  const repo = await berth.repo('loud', { 'page.shout': 'hello', 'index.html': 'quiet' });
  expect(await repo.pushed()).toContain('Building with the shout builder');
  expect(await berth.page('loud')).toBe('HELLO');

  await imageOfFiles('shout', builder(template('rev')));
  await berth.ok('builders:add shout shout');
  await repo.pushed({});
  expect(await berth.page('loud')).toBe('olleh');

  await berth.ok('builder:set loud selected shout');
  expect(await berth.refused('builders:remove shout')).toContain('builder:set loud selected');
  await berth.ok('builder:set loud selected');
  await berth.ok('builders:remove shout');
  await berth.ok('ps:restart loud');
  expect(await berth.page('loud')).toBe('olleh');
  await repo.pushed({});
  expect(await berth.page('loud')).toBe('quiet');
});

test('a generated secret outlasts a first deploy that fails', async () => {
  const env = { MODE: 'default', SECRET: { generator: 'secret' } };
  const files = { ...site('x'), 'app.json': JSON.stringify({ env }), Procfile: 'release: exit 1' };
  const repo = await berth.repo('seeded', files);
  await repo.refusedPush();
  const first = await berth.json('config:show seeded');
  expect(first).toEqual({ SECRET: expect.stringMatching(/^\w{64}$/) });
  await repo.pushed({ Procfile: null });
  expect(await berth.json('config:show seeded')).toEqual({ ...first, MODE: 'default' });
});

test("what a preview's build leaves in a cache never reaches a build of its app", async () => {
  const template = `FROM {{image}}\nCOPY . /src\nRUN --mount=type=cache,id={{cache}},target=/cache mkdir /www && cp /src/*.seed /cache && ls /cache > /www/index.html`;
  await imageOfFiles('seeder', {
    Dockerfile: 'FROM busybox\nLABEL berth.builder=/spec\nCOPY spec /spec',
    'spec/markers': '*.seed\n',
    'spec/Dockerfile': template,
    'spec/Procfile': 'web: httpd -f -p $PORT -h /www',
  });
  await berth.ok('builders:add seeder seeder');
  const repo = await berth.deployed('seeded', { 'first.seed': '' });
  await berth.ok('previews:enable seeded');
  await repo.commit({ 'planted.seed': '' });
  await succeed(repo.push('HEAD:refs/heads/plant'));
  await repo.ok('rm', '-q', 'planted.seed', 'first.seed');
  await repo.pushed({ 'second.seed': '' });
  expect([await berth.page('seeded--plant'), await berth.page('seeded')]).toEqual([
    'first.seed\nplanted.seed',
    'first.seed\nsecond.seed',
  ]);
});
