import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { request } from 'node:http';
import { text } from 'node:stream/consumers';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { echoApp, script, site } from '../support/apps.ts';
import { Berth } from '../support/berth.ts';
import { docker, inspect } from '../support/engine.ts';
import { open, steadyLoad } from '../support/http.ts';
import { eventually, succeed } from '../support/processes.ts';

let berth;
beforeAll(async () => {
  berth = await Berth.start();
});
afterAll(() => berth.dispose());

test('an app has its variables, an init, rotated logs and no published port', async () => {
  const repo = await berth.deployed('housed', echoApp());
  expect(Object.fromEntries(JSON.parse(await berth.page('housed', '/env')))).toMatchObject({
    PORT: '3000',
    DYNO: 'web.1',
    GIT_REV: await repo.remoteRef(),
  });
  const [id] = await berth.containers('housed');
  const { HostConfig } = await inspect(id);
  expect(HostConfig).toMatchObject({
    Init: true,
    LogConfig: { Config: { 'max-size': '10m', 'max-file': '3' } },
  });
  expect(await docker('port', id)).toBe('');
});

test('a request in flight finishes on the old release, which then goes', async () => {
  const repo = await berth.deployed('draining', echoApp('old'));
  const upload = request({
    port: berth.httpPort,
    host: '127.0.0.1',
    method: 'POST',
    path: '/digest',
    headers: { host: 'draining.berth.test' },
  });
  upload.write('first half, ');
  await eventually(async () => expect(await succeed(berth.ssh('logs draining'))).toContain('digest began'));

  await repo.commit(echoApp('new'));
  await succeed(repo.push());
  expect(await berth.page('draining')).toBe('new');
  expect(await berth.containers('draining')).toHaveLength(2);

  const [response] = await once(upload.end('second half'), 'response');
  expect(await text(response)).toBe(
    `old ${createHash('sha256').update('first half, second half').digest('hex')}`,
  );
  await eventually(async () => expect(await berth.containers('draining')).toHaveLength(1));
});

test('a visitor who keeps a request open through ps:stop does not hold up the next change', async () => {
  await berth.deployed('lingering', echoApp());
  const download = await open(berth.httpPort, 'lingering.berth.test', '/megabytes?count=200');
  const stopping = berth.startSsh('ps:stop lingering');
  await eventually(async () => expect((await berth.get('lingering')).status).toBe(503));
  await succeed(berth.ssh('ps:start lingering'));
  expect([await berth.page('lingering'), stopping.code]).toEqual(['one', undefined]);
  download.destroy();
  await succeed(stopping.done);
});

test('no request fails across a push, a config change and a restart', async () => {
  const repo = await berth.deployed('under-load', echoApp('one'));
  const stop = steadyLoad(berth.httpPort, 'under-load.berth.test', 4, 100_000);
  await repo.commit(echoApp('two'));
  await succeed(repo.push());
  await succeed(berth.ssh('config:set under-load A=1'));
  await succeed(berth.ssh('ps:restart under-load'));
  await eventually(async () => expect(await berth.containers('under-load')).toHaveLength(1));
  expect(await stop()).toMatchObject({ failures: [], bodies: new Set(['one', 'two']) });
});

test('large bodies pass whole in both directions', async () => {
  await berth.deployed('bulky', echoApp());
  const body = Buffer.alloc(40 * 2 ** 20, 'x');
  const digest = createHash('sha256').update(body).digest('hex');
  expect((await berth.get('bulky', '/digest', { method: 'PUT', body })).body).toBe(`one ${digest}`);
  const hash = createHash('sha256');
  for await (const chunk of await open(berth.httpPort, 'bulky.berth.test', '/megabytes?count=40'))
    hash.update(chunk);
  expect(hash.digest('hex')).toBe(digest);
});

describe('a Procfile', () => {
  test('runs release first, with config, and its failure rejects the push', async () => {
    await succeed(berth.ssh('apps:create released'));
    await succeed(berth.ssh('config:set released TARGET=schema-9'));
    const Procfile = (exit) =>
      `release: echo "migrating $TARGET as $DYNO" && exit ${exit}\nweb: cd /www && echo \${UNSET:-fallback} > index.html && httpd -f -p $PORT\nworker: true\n`;
    const repo = await berth.repo('released', { ...site('unused'), Procfile: Procfile(0) });
    const { output } = await repo.push();
    expect(output).toMatch(/migrating schema-9 as release.1[\s\S]*Starting web.1/);
    expect(output).toContain('ps:scale released worker=1');
    expect(await berth.page('released')).toBe('fallback');

    await repo.commit({ Procfile: Procfile(4) });
    const failed = await repo.push();
    expect(failed.output).toMatch(/The release command exited with code 4[\s\S]*v1 is still serving/);
    expect(failed.output).not.toContain('Starting web.1');
    expect(await berth.containers('released')).toHaveLength(1);
  });

  test.each([
    ['plain', 'node main.js'],
    ['compound', 'true && node main.js; true'],
    ['npm', 'npm start'],
  ])('gives a %s command time to shut down', async (name, command) => {
    const app = `graceful-${name}`;
    const source = `serve(process.env.PORT); process.on('SIGTERM', () => setTimeout(() => { console.log('finished cleanly'); process.exit(); }, 700));`;
    await berth.deployed(app, {
      ...script(source),
      Dockerfile: 'FROM node:24-slim\nWORKDIR /app\nCOPY . .\n',
      'package.json': '{"scripts": {"start": "node main.js"}}',
      Procfile: `web: ${command}`,
    });
    const [id] = await berth.containers(app);
    await succeed(berth.ssh(`ps:stop ${app}`));
    expect(await succeed(berth.ssh(`logs ${app}`))).toContain('finished cleanly');
    expect((await inspect(id)).State.ExitCode).not.toBe(137);
  });

  test("passes a plain command to the image's ENTRYPOINT", async () => {
    const Dockerfile = 'FROM busybox\nCOPY . /www\nENTRYPOINT ["httpd", "-f"]\n';
    await berth.deployed('entered', {
      Dockerfile,
      'index.html': 'entered',
      Procfile: 'web: -p $PORT -h /www',
    });
    expect(await berth.page('entered')).toBe('entered');
  });

  test('works in an image with no shell', async () => {
    const Dockerfile = 'FROM scratch\nCOPY --from=busybox /bin/busybox /httpd\nCOPY . /www\n';
    const repo = await berth.deployed('shellless', {
      Dockerfile,
      'index.html': 'bare',
      Procfile: 'web: /httpd -f -p $PORT -h /www',
    });
    expect(await berth.page('shellless')).toBe('bare');
    await repo.commit({ Procfile: 'web: true && /httpd' });
    expect((await repo.push()).output).toContain('The image has no /bin/sh');
  });
});

describe('ports', () => {
  test('of several, the one that answers HTTP is used', async () => {
    const repl =
      "require('net').createServer((socket) => socket.on('error', () => {}).end('user=> ')).listen(3000);";
    await berth.deployed('repl', script(`${repl} setTimeout(serve, 500, 9292)`, 'EXPOSE 3000 9292 53/udp'));
    expect(await berth.page('repl')).toBe('port 9292');
  });

  test('a metrics port that answers first does not win', async () => {
    await berth.deployed(
      'metered',
      script("serve(1234, '::', 404); setTimeout(serve, 3000, 8080)", 'EXPOSE 1234 8080'),
    );
    expect(await berth.page('metered')).toBe('port 8080');
  });

  test('a broken release does not pass on its metrics port', async () => {
    const app = (web) => script(`serve(9090); ${web}`, 'EXPOSE 3000 9090');
    const repo = await berth.repo('masked', app("serve(3000, '127.0.0.1')"));
    expect((await repo.push()).output).toContain('listens on 127.0.0.1:3000');
    await repo.commit(app('serve(3000)'));
    await succeed(repo.push());
    await repo.commit(app('setTimeout(serve, 4000, 3000)'));
    await succeed(repo.push());
    expect(await berth.page('masked')).toBe('port 3000');
  });

  test('a debug port that opens first does not fail the push', async () => {
    await berth.deployed(
      'debugged',
      script("serve(9229, '127.0.0.1'); setTimeout(serve, 3000, process.env.PORT)"),
    );
    expect(await berth.page('debugged')).toBe('port 5000');
  });
});

test("Berth leaves alone a container that someone runs by hand from an app's image", async () => {
  await berth.deployed('copied', site('copied'));
  const { Image } = await inspect((await berth.containers('copied'))[0]);
  const own = await docker('run', '-d', '--init', Image, 'sleep', '100');
  await succeed(berth.ssh('ps:restart copied'));
  await succeed(berth.ssh('apps:destroy --force copied'));
  expect((await inspect(own)).State.Running).toBe(true);
  await docker('rm', '-f', own);
});
