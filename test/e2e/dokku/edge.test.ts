// Redirects, passwords, sticky sessions, TCP, gRPC and snippets, on real apps behind each proxy.
import { once } from 'node:events';
import { rmSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { WebSocket } from 'ws';
import { dynoApp, script, site } from '../../support/apps.ts';
import { Berth, claimPort, scratchDir } from '../../support/berth.ts';
import { makeAuthority } from '../../support/certificates.ts';
import { PROXIES } from '../../support/edge.ts';
import { PROJECT } from '../../support/engine.ts';
import { basic } from '../../support/file-server.ts';
import { fetchFrom, fetchSecurely } from '../../support/http.ts';
import { eventually, start, succeed } from '../../support/processes.ts';

const PROTO = `syntax = "proto3"; message Note { string text = 1; }
  service Notes { rpc Echo(Note) returns (Note); rpc Chat(stream Note) returns (stream Note); rpc Fail(Note) returns (Note); }`;
// grpc-js, which the app gets by a mount, with messages left as bytes.
const grpcApp = (version) =>
  script(`const grpc = require('/node_modules/@grpc/grpc-js');
    const same = (bytes) => bytes;
    const method = (name, streams) => ({ path: '/Notes/' + name, requestStream: streams, responseStream: streams, requestDeserialize: same, responseSerialize: same });
    const server = new grpc.Server();
    server.addService({ Echo: method('Echo'), Chat: method('Chat', true), Fail: method('Fail') }, {
      Echo(call, done) {
        const trailers = new grpc.Metadata();
        trailers.set('seen', '${version} ' + call.metadata.get('x-forwarded-proto'));
        done(null, call.request, trailers);
      },
      Chat: (call) => call.on('data', (note) => call.write(note)).on('end', () => call.end()),
      Fail: (_, done) => done({ code: grpc.status.NOT_FOUND, details: 'no such note' }),
    });
    server.bindAsync('0.0.0.0:' + process.env.PORT, grpc.ServerCredentials.createInsecure(), () => {});`);
// It answers only once the client has sent all, and opens that port well after its page.
const tcpApp = (version) =>
  script(`serve(process.env.PORT);
    setTimeout(() => require('net').createServer({ allowHalfOpen: true }, async (socket) => {
      let all = '';
      socket.on('error', () => {}).on('data', (data) => { all += data; }).on('end', () => socket.end('${version} ' + all));
    }).listen(7000), 1500);`);

describe.each(PROXIES)('%s', (proxy) => {
  const app = `edge-${proxy}`;
  let [berth, repo, authority] = [];
  const secure = (host, path, options) => fetchSecurely(berth.httpsPort, host, authority.root, path, options);
  const as = (user, password, host = app) =>
    berth.get(host, '/', { headers: { authorization: basic(user, password) } });
  beforeAll(async () => {
    [berth, authority] = await Promise.all([Berth.start([], { proxy }), makeAuthority(scratchDir())]);
    repo = await berth.deployed(app, dynoApp());
    const { bundle } = await authority.issue(['shop.test', 'www.shop.test', 'rpc.test']);
    await berth.ok('certs:add --global', { input: bundle });
  });
  afterAll(() => berth.dispose());

  test('a redirect keeps the path and the method, has a certificate, and cannot go in a circle', async () => {
    expect((await berth.ssh(`redirect:set ${app} WWW.shop.test shop.test`)).stderr).toContain(
      `domains:add ${app} shop.test`,
    );
    await berth.ok(`domains:add ${app} shop.test`);
    await berth.ok(`redirect:set ${app} old.test elsewhere.example 302`);
    const where = ({ status, headers }) => `${status} ${headers.location}`;
    const home = `https://shop.test:${berth.httpsPort}`;
    const expectRedirects = async () =>
      expect([
        where(await berth.get('www.shop.test', '//a%20b/?c=$d')),
        where(await secure('www.shop.test', '/cart', { method: 'POST' })),
        where(await berth.get('old.test', '/x')),
        where(await berth.get('old.test', '/x', { method: 'PUT' })),
      ]).toEqual([
        `301 ${home}//a%20b/?c=$d`,
        `308 ${home}/cart`,
        '302 http://elsewhere.example/x',
        '307 http://elsewhere.example/x',
      ]);
    await expectRedirects();
    await berth.stop();
    if (proxy === 'nginx') await expectRedirects();
    await berth.start();
    expect(await berth.ok(`urls ${app}`)).not.toContain('www');
    expect(await berth.refused(`redirect:set ${app} shop.test www.shop.test`)).toContain('in a circle');
    expect(await berth.refused(`redirect:set ${app} *.shop.test new.shop.test`)).toContain('in a circle');

    expect((await berth.ssh(`domains:remove ${app} shop.test`)).stderr).toContain('still redirects');
    await berth.ok(`domains:add ${app} shop.test`);
    await berth.ok(`redirect:unset ${app} old.test`);
    expect(await eventually(() => berth.page('old.test'))).toBe('web.1');
    expect((await berth.ssh(`domains:remove ${app} www.shop.test`)).stderr).toContain('The redirect from');
    expect(await berth.json('redirect')).toEqual([]);
  });

  test('a CDN that speaks HTTP to the server gets the cure for its loop, until it is trusted', async () => {
    const headers = { 'x-forwarded-proto': 'https', 'x-forwarded-for': '203.0.113.9' };
    const looping = await berth.get('shop.test', '/', { headers });
    expect([looping.status, looping.body]).toEqual([
      508,
      expect.stringContaining('trusted-proxies cloudflare'),
    ]);
    await berth.ok(`nginx:set ${app} trusted-proxies Cloudflare,127.0.0.1`);
    const through = { ...headers, 'x-forwarded-for': '203.0.113.9, 172.70.1.1' };
    expect((await berth.get('shop.test', '/?cdn', { headers: through })).status).toBe(200);
    await eventually(async () =>
      expect(await berth.ok(`nginx:access-logs ${app}`)).toMatch(/^203\.0\.113\.9 .*\?cdn/m),
    );
    expect(await berth.ok(`nginx:report ${app} --nginx-trusted-proxies`)).toBe('cloudflare,127.0.0.1');
    await berth.ok(`nginx:set ${app} trusted-proxies`);
  });

  test('a password guards every way in, is stored as a hash, and cannot be guessed at speed', async () => {
    const port = claimPort();
    await berth.ok(`ports:add ${app} http:${port}:5000`);
    await berth.ok(`http-auth:enable ${app} ada`, { input: 'correct: hörse\r\n' });
    const asked = await berth.get(app);
    expect([asked.status, asked.headers['www-authenticate']]).toEqual([
      401,
      expect.stringMatching(/^Basic /),
    ]);
    const socket = new WebSocket(`ws://127.0.0.1:${berth.httpPort}`, {
      headers: { host: `${app}.berth.test` },
    });
    expect(String((await once(socket, 'error'))[0])).toContain('401');
    const others = [
      berth.get(app, '/.well-known/acme-challenge/../../index.html'),
      fetchFrom(port, `${app}.berth.test`),
      secure('shop.test'),
      as('ada', 'wrong'),
      as('bob', 'correct: hörse'),
    ];
    expect((await Promise.all(others)).map(({ status }) => status)).toEqual([401, 401, 401, 401, 401]);
    expect((await as('ada', 'correct: hörse')).status).toBe(200);
    expect(await succeed(start('sh', ['-c', '! grep -r -l hörse "$0"', berth.dataDir]).done)).toBe('');
    expect(berth.log).not.toContain('hörse');

    // Twice the limit, since a new minute may begin meanwhile.
    const statuses = [];
    for (let guess = 0; guess < 42; guess++)
      statuses.push(
        (
          await berth.get(app, '/', {
            localAddress: '127.0.0.9',
            headers: { authorization: basic('ada', `${guess}`) },
          })
        ).status,
      );
    expect(new Set(statuses)).toEqual(new Set([401, 429]));
    await berth.ok(`http-auth:add-user ${app} ada changed`);
    expect([(await as('ada', 'correct: hörse')).status, (await as('ada', 'changed')).status]).toEqual([
      401, 200,
    ]);

    await berth.ok(`http-auth:add-allowed-ip ${app} 127.0.0.8/31`);
    const from = async (localAddress, headers = {}) =>
      (await berth.get(app, '/', { localAddress, headers })).status;
    expect([await from('127.0.0.9'), await from('127.0.0.7', { 'x-forwarded-for': '127.0.0.9' })]).toEqual([
      200, 401,
    ]);
    await berth.ok(`http-auth:remove-user ${app} ada`);
    expect(await from('127.0.0.7')).toBe(403);
    await berth.ok(`ports:clear ${app}`);
  });

  test("a preview has its app's password, or the one for previews", async () => {
    const preview = `${app}--draft`;
    await berth.ok(`http-auth:add-user ${app} ada own`);
    await berth.ok(`previews:enable ${app}`);
    expect((await repo.push('HEAD:draft')).output).toContain('Visitors need a password');
    expect([(await berth.get(preview)).status, (await as('ada', 'own', preview)).status]).toEqual([401, 200]);
    await berth.ok(`http-auth:disable ${app}`);
    expect([await berth.page(app), await berth.page(preview)]).toEqual(['web.1', 'web.1']);
    await berth.ok('http-auth:enable --global --previews team shared');
    const statuses = [await berth.get(app), await berth.get(preview), await as('team', 'shared', preview)];
    expect(statuses.map(({ status }) => status)).toEqual([200, 401, 200]);

    await repo.commit({
      ...script(
        "require('http').createServer((q, r) => r.end(String(q.headers.authorization))).listen(5000)",
      ),
      Procfile: null,
    });
    await succeed(repo.push('HEAD:draft'));
    expect((await as('team', 'shared', preview)).body).toBe('undefined');
    await berth.ok(`http-auth:remove-user ${preview} nobody`);
    expect((await berth.ssh('http-auth:add-user --global --previews team new')).stderr).toBe('');
    await berth.ok(`http-auth:disable ${preview}`);
    expect((await berth.ssh('http-auth:enable --global --previews')).stderr).toContain(
      `${preview} is open to all`,
    );
  });

  test("an allowed address cannot be claimed by way of another app's domain", async () => {
    const name = `inner-${proxy}`;
    await berth.deployed(name, site('inner'));
    await berth.ok(`routes:add ${name} old.test/index.html`);
    await berth.ok(`http-auth:add-allowed-ip ${name} 203.0.113.9`);
    await berth.ok(`nginx:set ${app} trusted-proxies 127.0.0.1`);
    const claim = async () =>
      (await berth.get('old.test', '/index.html', { headers: { 'x-forwarded-for': '203.0.113.9' } })).status;
    expect(await claim()).toBe(403);
    await berth.ok(`nginx:set ${name} trusted-proxies 127.0.0.1`);
    expect(await claim()).toBe(200);
    await berth.ok(`nginx:set ${app} trusted-proxies`);
  });

  test('a sticky visitor stays with one container for as long as that runs', async () => {
    await berth.ok(`ps:scale ${app} web=3`);
    await berth.ok(`nginx:set ${app} sticky-sessions true`);
    const cookies = new Map();
    for (let tries = 0; tries < 200 && cookies.size < 3; tries++) {
      const { body, headers } = await berth.get(app);
      cookies.set(body, headers['set-cookie'][0].split(';')[0]);
    }
    expect(cookies.size).toBe(3);
    for (const [body, cookie] of cookies)
      for (let count = 0; count < 10; count++) {
        const again = await berth.get(app, '/', { headers: { cookie: `a=b; ${cookie}` } });
        expect([again.body, again.headers['set-cookie']]).toEqual([body, undefined]);
      }
    await berth.ok(`ps:scale ${app} web=2`);
    const moved = await berth.get(app, '/', { headers: { cookie: cookies.get('web.3\n') } });
    expect(moved.headers['set-cookie'][0].split(';')[0]).toBe(cookies.get(moved.body));
  });

  test('a TCP port takes new connections all through a deploy, and lets old ones finish', async () => {
    const [name, port] = [`tcp-${proxy}`, claimPort()];
    const open = () => connect({ host: '127.0.0.1', port, allowHalfOpen: true });
    await berth.ok(`apps:create ${name}`);
    await berth.ok(`ports:add ${name} tcp:${port}:7000`);
    expect(await berth.refused(`ports:add ${app} http:${port}:5000`)).toContain(`${name} has port ${port}`);
    expect(await berth.refused(`ports:add ${name} tcp:443:7000`)).toContain('a port of its own');
    const own = await berth.repo(name, tcpApp('one'));
    expect(await own.pushed()).toContain(`tcp://${name}.berth.test:${port}`);
    expect(await berth.page(name)).toBe('port 5000');
    const old = open();
    old.write('begun ');
    await own.commit(tcpApp('two'));
    const [pushing, answers] = [own.startPush(), new Set()];
    do answers.add(await text(open().end('ping')));
    while (pushing.code === undefined || !answers.has('two ping'));
    expect([pushing.code, ...answers]).toEqual([0, 'one ping', 'two ping']);
    expect(await text(old.end('and ended'))).toBe('one begun and ended');
    await berth.ok(`apps:clone --skip-deploy ${name} ${name}-twin`);
    await berth.refused(`ports:list ${name}-twin`);
  });

  test('gRPC calls and streams pass, with TLS on 443 and without on a port of their own', async () => {
    const [name, port, directory] = [`grpc-${proxy}`, claimPort(), scratchDir()];
    writeFileSync(join(directory, 'notes.proto'), PROTO);
    const ways = {
      http: ['-plaintext', `127.0.0.1:${port}`],
      https: ['-cacert', authority.rootPath, '-authority', 'rpc.test', `127.0.0.1:${berth.httpsPort}`],
    };
    const call = (way, method, options = {}) =>
      start(
        join(process.env.BERTH_TEST_CACHE, 'grpcurl/bin/grpcurl'),
        ['-v', '-max-time', '100', '-proto', 'notes.proto', '-d', '@', ...way, `Notes/${method}`],
        { cwd: directory, input: '{"text": "hello"}', ...options },
      );
    await berth.ok(`apps:create ${name}`);
    await berth.ok(`storage:mount ${name} ${PROJECT}/node_modules:/node_modules:ro`);
    await berth.ok(`domains:add ${name} rpc.test`);
    await berth.ok(`ports:add ${name} grpc:${port}:5000 grpcs:443:5000`);
    const own = await berth.repo(name, grpcApp('one'));
    expect(await own.pushed()).not.toContain(' ! ');
    await berth.ok(`proxy:build-config ${name}`);
    // The preface, empty settings, a GET and its cancellation, in one packet. dispose() would find an internal error.
    const frames = '000000040000000000 000006010500000001828684410161 00000403000000000100000008'.replaceAll(
      ' ',
      '',
    );
    await once(
      connect(port, '127.0.0.1')
        .resume()
        .end(Buffer.concat([Buffer.from('PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n'), Buffer.from(frames, 'hex')])),
      'close',
    );
    const long = JSON.stringify({ text: 'x'.repeat(2_000_000) });
    for (const [scheme, way] of Object.entries(ways)) {
      expect(await succeed(call(way, 'Echo').done)).toMatch(
        new RegExp(`"hello"[\\s\\S]*seen: one ${scheme}\n`),
      );
      expect((await succeed(call(way, 'Echo', { input: long }).done)).length).toBeGreaterThan(2_000_000);
      expect((await call(way, 'Fail').done).stderr).toMatch(/NotFound\s+Message: no such note/);
    }

    const chats = Object.values(ways).map((way) => call(way, 'Chat', { keepStdin: true }));
    for (const chat of chats) chat.child.stdin.write('{"text": "before"}\n');
    for (const chat of chats) await chat.until(/before/);
    await own.commit(grpcApp('two'));
    const pushing = own.startPush();
    do await succeed(call(ways.https, 'Echo').done);
    while (pushing.code === undefined);
    expect(await succeed(call(ways.http, 'Echo').done)).toContain('seen: two');
    for (const chat of chats) chat.child.stdin.end('{"text": "after"}\n');
    for (const chat of chats) expect(await succeed(chat.done)).toContain('after');
    expect(await berth.ok(`doctor ${name}`).catch(String)).not.toContain('does not answer');

    await berth.ok(`http-auth:enable ${name} ada secret`);
    for (const way of Object.values(ways)) {
      expect((await call(way, 'Echo').done).stderr).toContain('Unauthenticated');
      await succeed(call(['-H', `authorization: ${basic('ada', 'secret')}`, ...way], 'Echo').done);
    }
    await berth.ok(`http-auth:disable ${name}`);
    const cut = call(ways.https, 'Chat', { keepStdin: true });
    cut.child.stdin.write('{"text": "before"}\n');
    await cut.until(/before/);
    await succeed(start('docker', ['kill', ...(await berth.containers(name))]).done);
    cut.child.stdin.end();
    expect((await cut.done).stderr).toContain('Unavailable');
  });

  if (proxy === 'builtin')
    test('a snippet is refused without nginx', async () => {
      expect(await berth.refused(`nginx:set-snippet ${app}`, { input: 'gzip off;' })).toContain(
        'needs nginx',
      );
    });
  else
    test('a snippet is checked, keeps what Berth sets, and holds up no other app', async () => {
      const name = 'snipped';
      await berth.deployed(
        name,
        script("require('http').createServer((q, r) => r.end(JSON.stringify(q.headers))).listen(5000)"),
      );
      const set = (input) => berth.ssh(`nginx:set-snippet ${name}`, { input });
      for (const [snippet, why] of [
        ['gzip on;\nnonsense 1;', 'unknown directive "nonsense" on line 2'],
        ['} server { gzip on;', 'unexpected "}"'],
        ['location / { return 204; }', 'duplicate location'],
        ['# big\nclient_max_body_size 50M;', `nginx:set ${name} client-max-body-size 50M`],
      ])
        expect(await set(snippet)).toMatchObject({ code: 1, stderr: expect.stringContaining(why) });

      const included = join(scratchDir(), 'more.conf');
      writeFileSync(included, 'location = /ping { client_max_body_size 1; return 200 pong; }');
      await berth.ok(`nginx:set ${name} sticky-sessions true`);
      await succeed(
        set(`\uFEFFadd_header X-Frame-Options DENY;\r\nproxy_set_header X-Own yes;\r\ninclude ${included};`),
      );
      const { headers, body } = await berth.get(name, '/', { headers: { 'x-real-ip': 'forged' } });
      expect([
        headers['x-frame-options'],
        headers['set-cookie'].length,
        await berth.page(name, '/ping'),
      ]).toEqual(['DENY', 1, 'pong']);
      expect(JSON.parse(body)).toMatchObject({
        'x-own': 'yes',
        host: 'snipped.berth.test',
        'x-forwarded-for': '127.0.0.1',
      });
      expect(body).not.toContain('forged');

      rmSync(included);
      await berth.deployed('unsnipped', site('served'));
      await berth.ok('proxy:build-config');
      expect([(await berth.get(name)).status, await berth.page('unsnipped')]).toEqual([503, 'served']);
      expect((await berth.ssh('doctor')).output).toMatch(/snippet of snipped cannot be used: .*more\.conf/);
      writeFileSync(included, '');
      await berth.ok('proxy:build-config');
      expect((await berth.get(name)).status).toBe(200);
    });
});
