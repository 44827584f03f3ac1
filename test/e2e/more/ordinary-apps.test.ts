// Apps as people write them, with builds that need no package. scripts/trial has the real frameworks.
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { script, site } from '../../support/apps.ts';
import { Berth } from '../../support/berth.ts';
import { docker } from '../../support/engine.ts';
import { run, succeed } from '../../support/processes.ts';
import { serverJar } from '../../support/zips.ts';

let berth;
beforeAll(async () => {
  berth = await Berth.start();
});
afterAll(() => berth.dispose());

const SHELL = '<div id="root"></div><script src="/main.js"></script>';
const server = (answer, where = 'process.env.PORT') =>
  `import('node:http').then((http) => http.createServer((request, response) => response.end(${answer})).listen(${where}));`;
const nodeApp = (scripts, files = {}) => ({ 'package.json': JSON.stringify({ scripts }), ...files });
/** Its build copies these files into place. */
const building = (files) =>
  nodeApp(
    { build: 'cp -r made/. .' },
    {
      made: null,
      ...Object.fromEntries(Object.entries(files).map(([path, text]) => [`made/${path}`, text])),
    },
  );
const statusOf = async (app, path) => (await berth.get(app, path)).status;

describe('what a build wrote', () => {
  test('runs if it is a server, also beside a page', async () => {
    const repo = await berth.repo(
      'left-server',
      building({ 'dist/client/index.html': 'home', 'dist/server/entry.mjs': server('request.url') }),
    );
    expect(await repo.pushed()).toContain('Building the server that the build left, dist/server/entry.mjs');
    expect(await berth.page('left-server', '/api/x')).toBe('/api/x');

    const output = await repo.pushed(
      building({ 'build/client/index.html': 'home', 'build/server/index.js': 'export const render = 1;' }),
    );
    expect(output).toMatch(
      /Serving build\/client\/ as a single-page app[\s\S]*is a static site, and that of v1 was "node dist/,
    );
    expect(await berth.page('left-server', '/deep/link')).toBe('home');

    await repo.pushed(building({ 'dist/index.js': server('"compiled"') }));
    expect(await berth.page('left-server')).toBe('compiled');
    await repo.commit(building({ 'dist/notes.txt': '' }));
    expect(await repo.refusedPush()).toContain('The build wrote no index.html');
  });

  test('is a single-page app if its page is a shell, whatever lies beside it, unless the app says otherwise', async () => {
    const files = { 'dist/index.html': SHELL, 'dist/main.js': '', 'dist/verify-1234.html': 'token' };
    const repo = await berth.deployed('one-page', building(files));
    expect([
      await berth.page('one-page', '/deep/link'),
      await berth.page('one-page', '/verify-1234.html'),
    ]).toEqual([SHELL, 'token']);
    expect(await statusOf('one-page', '/absent.js')).toBe(404);

    expect(await repo.pushed({ Staticfile: 'pushstate: disabled' })).toContain('Serving dist/ as pages');
    expect(await statusOf('one-page', '/deep/link')).toBe(404);
    await berth.ok('builder:set one-page site-mode single-page');
    await berth.ok('ps:rebuild one-page');
    expect(await statusOf('one-page', '/deep/link')).toBe(200);

    await berth.ok('builder:set one-page site-mode');
    await repo.pushed({
      ...building({ ...files, 'dist/index.html': `${SHELL}<a href="/about">` }),
      Staticfile: null,
    });
    expect(await statusOf('one-page', '/deep/link')).toBe(404);
    await repo.pushed(building({ 'build/200.html': 'shell', 'build/index.html': 'prerendered' }));
    expect([await berth.page('one-page'), await berth.page('one-page', '/deep')]).toEqual([
      'prerendered',
      'shell',
    ]);
  });
});

test('a server that listens on $HOST or localhost serves, and so does one that moves to a port of its own', async () => {
  const listening = (where) => nodeApp({}, { 'server.js': server(JSON.stringify(where), where) });
  const repo = await berth.deployed(
    'any-host',
    listening("process.env.PORT, process.env.HOST ?? 'localhost'"),
  );
  expect(await berth.page('any-host')).toContain('localhost');
  expect(await repo.pushed(listening('3000'))).toContain('It answers on port 3000');
  expect(await berth.page('any-host')).toBe('3000');
});

test('a jar that obeyed $PORT may move to 8080', async () => {
  const repo = await berth.deployed('moving-jar', { 'app.jar': serverJar('one') });
  await repo.pushed({ 'app.jar': serverJar('two'), Procfile: 'web: export PORT=8080; java -jar app.jar' });
  expect(await berth.page('moving-jar')).toBe('two');
});

test('a worker that is also the start script runs as a worker', async () => {
  const files = nodeApp(
    { start: 'node bot.js' },
    { 'bot.js': 'setInterval(() => {}, 1000)', Procfile: 'worker: node bot.js' },
  );
  expect(await (await berth.repo('lone-bot', files)).pushed()).toMatch(
    /Starting worker.1[\s\S]*no web process/,
  );
  expect(await berth.containers('lone-bot')).toHaveLength(1);
});

test('an entrypoint that has to be process 1 is, by its name, by its complaint or by the setting', async () => {
  const app = (path, complaint) => ({
    Dockerfile: `FROM busybox\nCOPY . /www\nCOPY init.sh ${path}\nENTRYPOINT ["${path}"]\nCMD ["httpd", "-f", "-p", "5000", "-h", "/www"]\nSTOPSIGNAL SIGKILL\n`,
    'init.sh': `#!/bin/sh\n[ $$ = 1 ] || { echo "${complaint}"; exit 100; }\nexec "$@"\n`,
    'index.html': path,
  });
  const repo = await berth.deployed('own-init', {
    ...app('/init', ''),
    Procfile: 'web: httpd -f -p $PORT -h /www',
  });
  expect(await berth.page('own-init')).toBe('/init');
  expect(await repo.pushed(app('/first', 'fatal: can only run as pid 1'))).toContain("without Docker's init");
  await berth.ok('ps:restart own-init');
  expect(await berth.page('own-init')).toBe('/first');

  await repo.commit(app('/silent', ''));
  expect(await repo.refusedPush()).toContain('exited with code 100');
  await berth.ok('scheduler-docker-local:set own-init init-process false');
  await repo.pushed();
  expect(await berth.page('own-init')).toBe('/silent');
});

test('a HEALTHCHECK that has never passed warns, and one that has passed refuses what breaks it', async () => {
  const app = (page) => site(page, 'HEALTHCHECK --interval=1s --retries=1 CMD grep healthy /www/index.html');
  const repo = await berth.repo('own-check', app('sick'));
  expect(await repo.pushed()).toContain("fails the image's HEALTHCHECK");
  expect(await repo.pushed(app('healthy'))).toContain("passed the image's HEALTHCHECK");
  await repo.commit(app('sick again'));
  expect(await repo.refusedPush()).toContain('HEALTHCHECK, which passed on v2');
  expect(await berth.page('own-check')).toBe('healthy');
  await berth.ok('releases:rollback own-check');
  expect(await berth.page('own-check')).toBe('sick');
});

test("an Aptfile's packages are installed by apt, and a wrong name is explained", async () => {
  const input = `FROM node:24-slim
RUN mkdir -p /tool/DEBIAN /tool/usr/bin /archive && cd /archive \\
  && printf 'Package: hello-tool\\nVersion: 1\\nArchitecture: all\\nMaintainer: none\\nDescription: none\\n' >/tool/DEBIAN/control \\
  && printf '#!/bin/sh\\necho from apt\\n' >/tool/usr/bin/hello-tool && chmod +x /tool/usr/bin/hello-tool \\
  && dpkg-deb --build /tool tool.deb && { cat /tool/DEBIAN/control; echo "Filename: ./tool.deb\\nSize: $(stat -c %s tool.deb)\\nSHA256: $(sha256sum tool.deb | cut -c -64)"; } >Packages \\
  && rm -rf /etc/apt/sources.list.d/* && echo 'deb [trusted=yes] file:/archive ./' >/etc/apt/sources.list`;
  await succeed(
    run('docker', ['build', '--tag', 'node-with-archive', '-'], { input, env: { DOCKER_BUILDKIT: '' } }),
  );
  await berth.ok('apps:create apt-app');
  await berth.ok('builder:set apt-app base-image node-with-archive');
  const files = nodeApp({}, { 'server.js': server("require('child_process').execFileSync('hello-tool')") });
  const repo = await berth.deployed('apt-app', { ...files, Aptfile: '\ufeffhello-tool\r\n' });
  expect(await berth.page('apt-app')).toBe('from apt');
  await repo.commit({ Aptfile: 'helo-tool' });
  expect(await repo.refusedPush()).toContain('Correct its name in the Aptfile');
});

test('a deploy says when the version under an app has changed', async () => {
  await succeed(
    run('docker', ['build', '--tag', 'node:22-slim', '-'], {
      input: 'FROM node:24-slim\nENV NODE_VERSION=22.1.0',
      env: { DOCKER_BUILDKIT: '' },
    }),
  );
  const files = {
    'package.json': JSON.stringify({ engines: { node: '>=18' } }),
    'server.js': server('"up"'),
  };
  const repo = await berth.deployed('pinned-node', files);
  expect(await repo.pushed({ '.nvmrc': '22' })).toContain('This release runs on Node 22, and v1 ran on 24.');
  expect(await repo.pushed({ 'notes.txt': '' })).not.toContain('This release');
  await berth.ok('apps:destroy --force pinned-node');
  await docker('rmi', 'node:22-slim');
});

test('a warning from early in a long build is repeated at its end', async () => {
  const repo = await berth.repo('long-build', {
    ...script('serve(process.env.PORT)', 'RUN seq 40'),
    'heroku.yml': '',
  });
  expect(await repo.pushed()).toMatch(
    /Application deployed:[\s\S]*From earlier in this deploy: *\n.*heroku.yml is not used/,
  );
});
