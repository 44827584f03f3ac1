import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { findDockerClient } from '../../src/build/docker-client.ts';
import { answering, filesIn, site } from '../support/apps.ts';
import { Berth, scratchDir } from '../support/berth.ts';
import { docker, inspect } from '../support/engine.ts';
import { succeed } from '../support/processes.ts';

let berth;
beforeAll(async () => {
  berth = await Berth.start();
});
afterAll(() => berth.dispose());

const imageOf = async (app) => (await inspect((await berth.containers(app))[0])).Image;

describe('a Dockerfile', () => {
  test('has stages and cache mounts that outlast a build', async () => {
    const Dockerfile = `FROM busybox AS build
COPY index.html /in
RUN --mount=type=cache,id=staged,target=/cache cat /in >> /cache/all && cp /cache/all /out
FROM busybox
COPY --from=build /out /www/index.html
EXPOSE 8000
CMD ["httpd", "-f", "-p", "8000", "-h", "/www"]`;
    const repo = await berth.deployed('staged', { Dockerfile, 'index.html': 'a' });
    await repo.commit({ 'index.html': 'b' });
    await succeed(repo.push());
    expect(await berth.page('staged')).toBe('ab');
  });

  test('obeys .dockerignore, even one saved on Windows that lists the Dockerfile', async () => {
    const ignore = Buffer.from(
      '\ufeff.env\r\nDockerfile\r\n**/*.key \r\ndocs\r\n!docs/keep.md\r\n',
      'utf16le',
    );
    const files = ['.env', 'Dockerfile', 'sub/secret.key', 'docs/drop.md', 'docs/keep.md', 'sub/plain'];
    await berth.deployed('ignoring', {
      ...Object.fromEntries(files.map((name) => [name, name])),
      ...site('x'),
      '.dockerignore': ignore,
    });
    const statuses = await Promise.all(
      files.map(async (name) => (await berth.get('ignoring', `/${name}`)).status),
    );
    expect(statuses).toEqual([404, 404, 404, 404, 200, 200]);
  });

  test('sees the tree exactly as pushed, whatever .gitattributes says', async () => {
    const repo = await berth.repo('exact', {
      ...site('x', ''),
      hidden: 'here',
      subst: '$Format:%H$ $Id$\nline\n',
      'run.sh': 'x',
      'ü ñ': 'named',
      gone: 'x',
    });
    await repo.commit({ '.gitattributes': 'hidden export-ignore\nsubst export-subst ident eol=crlf\n' });
    await succeed(repo.push());
    expect(await berth.page('exact', '/hidden')).toBe('here');
    expect((await berth.get('exact', '/subst')).body).toBe('$Format:%H$ $Id$\nline\n');
    expect(await berth.page('exact', encodeURI('/ü ñ'))).toBe('named');
    const [container] = await berth.containers('exact');
    expect(await docker('exec', container, 'stat', '-c', '%a', '/www/run.sh', '/www/hidden')).toBe(
      '755\n644',
    );
    expect((await berth.get('exact', '/.git/HEAD')).status).toBe(404);

    await repo.commit({ gone: null, hidden: 'HERE' });
    await succeed(repo.push());
    expect([(await berth.get('exact', '/gone')).status, await berth.page('exact', '/hidden')]).toEqual([
      404,
      'HERE',
    ]);
  });

  test('may be lower-case, UTF-16, or a symlink within the repository', async () => {
    const { Dockerfile } = site('');
    await berth.deployed('odd-file', {
      'index.html': 'odd',
      dockerfile: { link: 'docker/prod' },
      'docker/prod': Buffer.from(`\ufeff${Dockerfile.replaceAll('\n', '\r\n')}`, 'utf16le'),
    });
    expect(await berth.page('odd-file')).toBe('odd');
  });

  test('that cannot be parsed, or whose base cannot be pulled, says so', async () => {
    const repo = await berth.repo('unbuildable', { Dockerfile: 'FROM busybox\nCOPPY . /\n' });
    const typo = (await repo.push()).output;
    expect(typo).toMatch(/unknown instruction: COPPY/i);
    expect(typo).not.toContain('docker pull');
    await repo.commit({ Dockerfile: 'FROM 127.0.0.1:1/absent\n' });
    expect((await repo.push()).output).toContain('docker pull 127.0.0.1:1/absent');
  });

  test('the example works', async () => {
    await berth.deployed('example-dockerfile', filesIn('examples/dockerfile'));
    expect(await berth.page('example-dockerfile')).toMatch(/^Hello from Berth \(commit \w{7}\)$/);
  });
});

test('the same tree is built once, whatever the commit or app, even when pushed at once', async () => {
  const files = site('same', `RUN sleep 2 # ${crypto.randomUUID()}`);
  const repos = await Promise.all(['twin-a', 'twin-b'].map((app) => berth.repo(app, files)));
  const outputs = (await Promise.all(repos.map((repo) => repo.push()))).map(({ output }) => output);
  expect(outputs.map((output) => output.includes('Building from')).sort()).toEqual([false, true]);
  expect(await imageOf('twin-a')).toBe(await imageOf('twin-b'));

  await repos[0].commit();
  const { output } = await repos[0].push();
  expect(output).toMatch(/Reusing the image[\s\S]*v2 is live/);
  expect(output).not.toContain('Building');

  await succeed(berth.ssh('apps:destroy --force twin-a'));
  await succeed(berth.ssh('ps:restart twin-b'));
  expect(await berth.page('twin-b')).toBe('same');
});

describe('Node', () => {
  test('starts from a Procfile, and says what to add when nothing says how', async () => {
    const repo = await berth.repo('procfiled', {
      'package.json': '{}',
      'app.js': answering('process.argv[2]'),
    });
    expect((await repo.push()).output).toContain('npm pkg set scripts.start');
    await repo.commit({ Procfile: 'web: node app.js from-procfile\r\n' });
    await succeed(repo.push());
    expect(await berth.page('procfiled')).toBe('from-procfile');
  });

  test('the example works', async () => {
    await berth.deployed('example-node', filesIn('examples/node'));
    expect(await berth.page('example-node')).toBe('Hello, world');
  });
});

describe('a static site', () => {
  test('is served with types and tidy URLs, and hides dot files', async () => {
    const pages = {
      'about.html': 'about',
      'docs/index.html': 'docs',
      'app.mjs': '',
      '404.html': 'lost',
      '.env': 'x',
      '.well-known/id': 'id',
    };
    await berth.deployed('static', { ...filesIn('examples/static'), ...pages });
    expect(await berth.page('static')).toContain('Hello from a static site');
    expect(await berth.page('static', '/about')).toBe('about');
    expect(await berth.page('static', '/.well-known/id')).toBe('id');
    expect((await berth.get('static', '/docs')).headers.location).toBe('/docs/');
    expect((await berth.get('static', '/app.mjs')).headers['content-type']).toContain('javascript');
    for (const path of ['/.env', '/missing'])
      expect(await berth.get('static', path)).toMatchObject({ status: 404, body: 'lost' });
    expect((await inspect((await berth.containers('static'))[0])).Config.User).toBe('nginx');
  });

  test('that .dockerignore leaves out fails the push', async () => {
    const repo = await berth.repo('left-out', {
      'dist/index.html': 'x',
      'dist/a.css': '',
      '.dockerignore': 'dist',
    });
    expect(await repo.push()).toMatchObject({ code: 1, output: expect.stringContaining('dist/index.html') });
  });

  test('in public/ publishes nothing beside it', async () => {
    await berth.deployed('public', { 'public/index.html': 'inside', 'notes.txt': 'private' });
    expect(await berth.page('public')).toBe('inside');
    expect((await berth.get('public', '/notes.txt')).status).toBe(404);
  });
});

test('with nothing detected, the push lists the root and what was looked for', async () => {
  const repo = await berth.repo('mystery', { 'README.md': '', 'src/main.c': '' });
  const { code, output } = await repo.push();
  expect(code).toBe(1);
  expect(output).toMatch(/holds: README.md, src\/[\s\S]*Dockerfile[\s\S]*package.json[\s\S]*index.html/);
  expect(await berth.get('mystery')).toMatchObject({
    status: 503,
    body: expect.stringContaining('not been deployed'),
  });
});

test('with no Docker client, the error says what to install', async () => {
  await expect(findDockerClient(scratchDir())).rejects.toMatchObject({
    details: { advice: expect.stringContaining('apt-get install docker.io') },
  });
});
