// Images are pulled here as on a user's server, from a registry that stands in for Docker Hub.
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import Sqlite from 'better-sqlite3';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { site } from '../../support/apps.ts';
import { Berth } from '../../support/berth.ts';
import { docker, lines, startEngine, stopEngine } from '../../support/engine.ts';
import { HubMirror } from '../../support/hub-mirror.ts';
import { run, succeed } from '../../support/processes.ts';

let berth;
let hub;

const build = (tag, steps) =>
  succeed(
    run('docker', ['build', '--tag', tag, '-'], {
      input: `FROM busybox\n${steps}`,
      env: { DOCKER_BUILDKIT: '' },
    }),
  );
const serving = (page) =>
  `RUN mkdir /www && echo ${page} > /www/index.html\nCMD exec httpd -f -p $PORT -h /www`;

/** Afterwards only the registry has it. */
async function publish(name, steps) {
  await build(`${hub.host}/${name}`, steps);
  await docker('push', `${hub.host}/${name}`);
  await docker('rmi', `${hub.host}/${name}`);
}

beforeAll(async () => {
  hub = await HubMirror.start();
  berth = await Berth.start();
});
afterAll(async () => {
  await berth.dispose();
  await hub.close();
});

test('a base image is pulled once, and stays as it is until --pull', async () => {
  const onBase = (page) => ({
    ...site(page),
    Dockerfile: site('', 'RUN mkdir /www && cp /version /www').Dockerfile.replace('busybox', 'base:1'),
  });
  await publish('library/base:1', 'RUN echo first > /version');
  const repo = await berth.repo('based', onBase('one'));
  expect(await repo.pushed()).toContain('Pulling base:1');

  await publish('library/base:1', 'RUN echo second > /version');
  expect(await repo.pushed(onBase('two'))).not.toContain('Pulling');
  await hub.stopRegistry();
  await repo.pushed(onBase('three'));
  expect([await berth.page('based'), await berth.page('based', '/version')]).toEqual(['three', 'first']);

  await berth.stop();
  const db = new Sqlite(join(berth.dataDir, 'berth.db'));
  db.prepare('UPDATE pulls SET pulled_at = ?').run(Date.parse('2020-01-02'));
  db.close();
  await berth.start();
  await repo.pushed(onBase('four'));
  expect(await berth.ok('doctor images')).toMatch(
    /based is built on base:1 of 2020-01-02.*\n.*ps:rebuild --pull based/,
  );
  await berth.refused('ps:rebuild --pull based');

  await hub.startRegistry();
  await berth.ok('ps:rebuild --pull based');
  await repo.pushed(onBase('five'));
  expect([await berth.page('based', '/version'), await berth.ok('doctor images')]).toEqual(['second', '']);
});

test("an image that was built on the server is not replaced by the registry's of that name", async () => {
  await publish('acme/web:1', serving('theirs'));
  await build('acme/web:1', serving('ours'));
  await berth.ok('apps:create homemade');
  await berth.ok('git:from-image homemade acme/web:1');
  await berth.ok('ps:restart homemade');
  expect(await berth.page('homemade')).toBe('ours');
});

test('an image that came from the registry follows it', async () => {
  await publish('acme/shop:1', serving('one'));
  await berth.ok('apps:create follower');
  await berth.ok('git:from-image follower acme/shop:1');
  await publish('acme/shop:1', serving('two'));
  await berth.ok('ps:restart follower');
  expect(await berth.page('follower')).toBe('two');
});

test('a rate limit, and a token that cannot be had, are not taken for a private image', async () => {
  const message = 'You have reached your unauthenticated pull rate limit.';
  const servers = [
    (request, response) =>
      request.url === '/v2/'
        ? response.end('{}')
        : response
            .writeHead(429, { 'content-type': 'application/json' })
            .end(JSON.stringify({ errors: [{ code: 'TOOMANYREQUESTS', message }] })),
    (_request, response) =>
      response.writeHead(401, { 'www-authenticate': 'Bearer realm="http://127.0.0.1:1/token"' }).end(),
  ].map((answer) => createServer(answer).listen(0, '127.0.0.1'));
  await Promise.all(servers.map((server) => once(server, 'listening')));
  onTestFinished(() => {
    for (const server of servers) server.close();
  });
  const repo = await berth.repo('limited', {});
  for (const [at, advice] of ['limits how often', /try again later/i].entries()) {
    const image = `127.0.0.1:${(servers[at].address() as any).port}/base:1`;
    await repo.commit({ Dockerfile: `FROM ${image}` });
    for (const output of [await repo.refusedPush(), await berth.refused(`git:from-image limited ${image}`)]) {
      expect(output).toMatch(advice);
      expect(output).not.toContain('private');
    }
  }
});

test('the test gate leaves no dangling image', async () => {
  const dangling = async () => lines(await docker('images', '--quiet', '--filter', 'dangling=true')).sort();
  const before = await dangling();
  await berth.deployed('gated', { ...site('one'), 'app.json': JSON.stringify({ berth: { test: 'true' } }) });
  expect(await dangling()).toEqual(before);
});

test("doctor says when Docker's own cleanup would drop download caches", async () => {
  const [major, minor] = (await docker('version', '--format', '{{.Server.Version}}')).split('.').map(Number);
  expect(await berth.ok('doctor buildkit')).toMatch(major * 100 + minor >= 2802 ? /WARN.*two days/ : /^ok/);
  // The path is in the tests' own mount namespace, and the text is the installer's.
  writeFileSync('/etc/docker/daemon.json', '{ "builder": { "gc": { "enabled": false } } }');
  await stopEngine();
  await startEngine();
  expect(await berth.ok('doctor buildkit')).toMatch(/^ok/);
});
