// The commands that shape how an app is served, through the daemon, with each proxy.
import { readFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { tarOf } from '../../src/host/tar.ts';
import { echoApp, site } from '../support/apps.ts';
import { Berth, scratchDir } from '../support/berth.ts';
import { makeAuthority } from '../support/certificates.ts';
import { PROXIES } from '../support/edge.ts';
import { fetchSecurely, steadyLoad } from '../support/http.ts';
import { eventually, succeed } from '../support/processes.ts';

describe.each(PROXIES)('%s', (proxy) => {
  const app = `site-${proxy}`;
  const host = `${app}.berth.test`;
  let berth;
  let repo;
  beforeAll(async () => {
    berth = await Berth.start([], { proxy });
    repo = await berth.deployed(app, echoApp());
    await berth.ok('proxy:build-config');
  });
  afterAll(() => berth.dispose());
  const reloads = () => berth.log.split('nginx reloaded').length;
  const status = () => berth.ok(`apps:report ${app} --app-status`);

  test('a deploy, a rollback and a scale lose no request and reload nothing', async () => {
    expect(await berth.ok('proxy:report --global --proxy-type')).toBe(proxy);
    const before = reloads();
    const stop = steadyLoad(berth.httpPort, host, 8, 100_000);
    await repo.pushed({ 'version.txt': 'two' });
    for (const command of ['releases:rollback', 'ps:scale', 'ps:scale'].map(
      (name, at) => `${name} ${app} ${['', 'web=2', 'web=1'][at]}`,
    ))
      await berth.ok(command);
    await eventually(async () => expect(await berth.containers(app)).toHaveLength(1));
    expect(await stop()).toMatchObject({ failures: [], bodies: new Set(['one', 'two']) });
    await berth.ok('proxy:build-config');
    expect(reloads()).toBe(before);
  });

  test('limits, logs, maintenance and paths hold as soon as their command returns', async () => {
    const upload = async () =>
      (await berth.get(app, '/upload', { method: 'POST', body: 'x'.repeat(2000) })).status;
    await berth.ok(`nginx:set ${app} client-max-body-size 1k`);
    expect(await upload()).toBe(413);
    await berth.ok(`nginx:set ${app} client-max-body-size`);
    const tail = berth.startSsh(`nginx:access-logs ${app} -t -n 1`);
    expect(await upload()).toBe(200);
    await tail.until('POST /upload HTTP/1.1" 200');
    tail.signal('SIGINT');
    for (const setting of [
      'client-max-body-size "1m; root /"',
      'proxy-read-timeout 0',
      'trusted-proxies 10.0.0.0/33',
    ])
      expect(await berth.refused(`nginx:set ${app} ${setting}`)).toContain('Give');

    await berth.ok(`maintenance:custom-page ${app}`, {
      input: Buffer.from('\ufeff<p>Später</p>', 'utf16le'),
    });
    await berth.ok(`maintenance:enable ${app}`);
    expect(await berth.get(app)).toMatchObject({ status: 503, body: '<p>Später</p>' });
    await berth.ok(`maintenance:disable ${app}`);

    await berth.deployed(`blog-${proxy}`, { ...site('root'), 'blog/index.html': 'blog' });
    expect(await berth.refused(`routes:add blog-${proxy} example.com/blog`)).toContain('domains:add');
    await berth.ok(`domains:add ${app} example.com`);
    await berth.ok(`routes:add blog-${proxy} example.com/blog/`);
    expect([await berth.page('example.com', '/blog/'), await berth.page('example.com', '/blogs')]).toEqual([
      'blog',
      'one',
    ]);
    expect(await berth.ok(`urls blog-${proxy}`)).toContain(`http://example.com:${berth.httpPort}/blog`);
    expect((await berth.ssh(`domains:remove ${app} example.com`)).stderr).toContain(
      'example.com/blog goes with its domain',
    );
    await berth.ok(`domains:add ${app} example.com`);
    expect(await berth.page('example.com', '/blog/')).toBe('one');
  });

  test('an idle app sleeps, a busy one does not, and a request wakes it, even after a restart of the daemon', async () => {
    await berth.ok(`ps:set ${app} restart-policy no`);
    await berth.ok(`ps:set ${app} sleep-after 3s`);
    for (let count = 0; count < 12; count++) await Promise.all([berth.page(app), sleep(400)]);
    expect(berth.log).not.toContain('going to sleep');
    await eventually(async () => expect(await status()).toBe('asleep'));
    expect(await berth.page(app)).toBe('one');
    await eventually(async () => expect(await berth.ok(`ps:report ${app} --running`)).toBe('false'));
    await berth.stop();
    await berth.start();
    expect(await status()).toBe('asleep');
    const answers = await Promise.all(
      [1, 2, 3].map(() => berth.get(app, '/', { method: 'POST', body: 'wake' })),
    );
    expect(answers.map(({ body }) => body)).toEqual(['one', 'one', 'one']);
    await berth.ok(`ps:set ${app} sleep-after`);
    expect(await berth.ok(`events ${app}`)).not.toContain('crash');
  });

  test('an uploaded certificate is served, a wildcard for every app, and a wrong one is refused', async () => {
    const authority = await makeAuthority(scratchDir());
    const secure = (name) => fetchSecurely(berth.httpsPort, name, authority.root);
    const [wildcard, own, expired] = [
      await authority.issue(['*.berth.test']),
      await authority.issue(['example.com']),
      await authority.issue(['example.com'], { from: -9, to: -1 }),
    ];
    await berth.ok('certs:add --global', { input: wildcard.bundle });
    expect([(await secure(host)).body, (await secure(`blog-${proxy}.berth.test`)).body]).toEqual([
      'one',
      'root',
    ]);
    expect([(await berth.get(app)).status, (await berth.get('example.com')).status]).toEqual([301, 200]);

    await berth.ok(`certs:add ${app}`, {
      input: await tarOf([
        ['a/server.crt', own.leaf + own.middle],
        ['a/server.key', own.key],
        ['a/._server.key', 'x'],
      ]),
    });
    const { serial } = await secure('example.com');
    expect(await berth.refused(`certs:update ${app}`, { input: own.leaf + wildcard.key })).toContain(
      'does not match',
    );
    expect(await berth.refused(`certs:update ${app}`, { input: expired.bundle })).toContain('expired on');
    expect(await berth.refused(`certs:add ${app} ${own.chainPath} ${own.keyPath}`)).toContain('by path');
    await succeed(
      berth.local(['certs:update', app, own.chainPath, own.keyPath], { cwd: dirname(own.keyPath) }),
    );
    expect((await secure('example.com')).serial).toBe(serial);
    expect(`${await berth.ok(`certs:show ${app} crt`)}\n`).toBe(readFileSync(own.chainPath, 'utf8'));
    expect(await berth.json(`certs:report ${app}`)).toMatchObject({
      enabled: 'true',
      'global-hostnames': '*.berth.test',
    });

    await berth.ok(`certs:generate ${app} example.com`);
    await expect(secure('example.com')).rejects.toThrow(/self.signed/);
    await berth.ok(`certs:remove ${app}`);
    await berth.ok('certs:remove --global');
    expect([await berth.page(app), await berth.page('example.com')]).toEqual(['one', 'one']);
  });

  test('a domain that DNS does not know stays on HTTP and says why', async () => {
    await berth.ok(`letsencrypt:set ${app} email ops@example.com`);
    await berth.ok(`domains:set ${app} not-yet.invalid`);
    expect(await berth.refused(`letsencrypt:enable ${app}`)).toContain('DNS has no address');
    expect(await berth.page('not-yet.invalid')).toBe('one');
  });
});
