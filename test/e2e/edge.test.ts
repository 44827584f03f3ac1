// What a visitor and an app can tell of the proxy, which has to be the same for both.
import { once } from 'node:events';
import { request } from 'node:http';
import { buffer, text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { gunzipSync } from 'node:zlib';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { WebSocket, WebSocketServer } from 'ws';
import { parseAddressRanges } from '../../src/model/address-ranges.ts';
import { parseCertificate } from '../../src/model/certificate.ts';
import { scratchDir } from '../support/berth.ts';
import { makeAuthority } from '../support/certificates.ts';
import { PROXIES, reflect, TestEdge } from '../support/edge.ts';
import { fetchFrom, fetchSecurely, open, rawExchange, steadyLoad } from '../support/http.ts';
import { eventually } from '../support/processes.ts';

describe.each(PROXIES)('%s', (proxy) => {
  let front;
  let port;
  let authority;
  let plain;
  beforeAll(async () => {
    front = await TestEdge.start(proxy);
    port = front.edge.httpPort;
    authority = await makeAuthority(scratchDir());
    plain = await serve('plain.test');
  });
  afterAll(() => front.close());

  async function serve(host, handler = reflect, rules = {}, more = {}) {
    const backend = await front.backend(handler);
    await front.set(host, front.entry(host, [backend], rules, more))();
    return backend;
  }
  const get = (host, path = '/', options = {}) => fetchFrom(port, host, path, options);
  const seen = async (...args) => JSON.parse((await get(...args)).body);
  const post = (host, headers = {}) =>
    request({ port, host: '127.0.0.1', method: 'POST', agent: false, headers: { host, ...headers } }).on(
      'error',
      () => {},
    );

  test('routes by Host, and shows the app the request as it was sent', async () => {
    for (const host of ['PLAIN.test', 'plain.test:8080', 'plain.test.'])
      expect((await seen(host)).headers.host).toBe(host);
    expect(await get('x.plain.test')).toMatchObject({ status: 404, body: expect.stringContaining('No app') });
    for (const path of [
      '//a//b/../c?u=http://x//y',
      "/a%2Fb/{a}|'b'",
      '/?',
      '/.well-known/acme-challenge/own',
    ])
      expect(await seen('plain.test', path, { method: 'PUT', body: 'sent' })).toMatchObject({
        url: path,
        method: 'PUT',
        body: 'sent',
      });
    const absolute = await rawExchange(
      port,
      'GET http://plain.test/ HTTP/1.1\r\nHost: forged\r\nConnection: close\r\n\r\n',
    );
    expect([absolute.includes('"host":"plain.test"'), absolute.includes('forged')]).toEqual([true, false]);
  });

  test.each(['/', '/.well-known/acme-challenge/own'])(
    'lets no client forge where it came from (%s)',
    async (path) => {
      const names = ['For', 'Proto', 'Host', 'Port', 'Ssl', 'Prefix'].map((name) => `X-Forwarded-${name}`);
      const claims = [
        ...names,
        'X_Forwarded-For',
        'Forwarded',
        'X-Real-IP',
        'X-Request-Start',
        'X-Berth-Peer',
        'Proxy',
      ];
      const headers = {
        ...Object.fromEntries(claims.map((name) => [name, 'forged'])),
        api_key: 'kept',
        cookie: 'c'.repeat(20_000),
      };
      const got = (await seen('plain.test', path, { headers, localAddress: '127.0.0.7' })).headers;
      expect(JSON.stringify(got)).not.toContain('forged');
      expect(got).toMatchObject({
        api_key: 'kept',
        'x-forwarded-for': '127.0.0.7',
        'x-forwarded-host': 'plain.test',
        'x-forwarded-port': `${port}`,
        'x-forwarded-proto': 'http',
        'x-request-start': expect.stringMatching(/^\d+\.\d{3}$/),
      });
    },
  );

  test('believes trusted proxies about the client and the scheme, and nobody else', async () => {
    await serve('cdn.test', reflect, { trusted: ['127.0.0.8/31', '10.0.0.1'] });
    const headers = {
      'x-forwarded-for': '198.51.100.1, 203.0.113.9, 10.0.0.1',
      'x-forwarded-proto': 'https',
    };
    for (const path of ['/', '/.well-known/acme-challenge/own']) {
      const origin = async (host, localAddress) => {
        const got = (await seen(host, path, { headers, localAddress })).headers;
        return ['for', 'proto', 'port'].map((name) => got[`x-forwarded-${name}`]).join(' ');
      };
      expect(await origin('cdn.test', '127.0.0.9')).toBe('203.0.113.9 https 443');
      expect(await origin('cdn.test', '127.0.0.7')).toBe(`127.0.0.7 http ${port}`);
      expect(await origin('plain.test', '127.0.0.9')).toBe(`127.0.0.9 http ${port}`);
    }
  });

  test('keeps its connections to the app alive', async () => {
    const before = plain.sockets.length;
    const stop = steadyLoad(port, 'plain.test', 2, 5000);
    await sleep(500);
    const { requests, failures } = await stop();
    expect([failures, plain.sockets.length - before < Math.max(6, requests / 4)]).toEqual([[], true]);
  });

  test('buffers no stream, in either direction', async () => {
    let stream;
    await serve('stream.test', (incoming, response) => {
      if (incoming.method === 'POST') return incoming.pipe(response);
      stream = response.writeHead(200, { 'content-type': 'text/event-stream' });
      stream.flushHeaders();
    });
    for (const accept of ['text/event-stream', '*/*']) {
      const response = await open(port, 'stream.test', '/', {
        headers: { accept, 'accept-encoding': 'gzip' },
      });
      stream.write('data: 1\n\n');
      expect(String((await once(response, 'data'))[0])).toBe('data: 1\n\n');
      response.destroy();
    }
    const outgoing = post('stream.test');
    outgoing.write('one');
    const [response] = await once(outgoing, 'response');
    expect(String((await once(response, 'data'))[0])).toBe('one');
    outgoing.destroy();
  });

  test('carries a WebSocket, which holds up a drain for less long than a request does', async () => {
    let pending;
    const backend = await serve('socket.test', (_, response) => {
      pending = response;
    });
    new WebSocketServer({ server: backend.server }).on('connection', (peer) =>
      peer.on('message', (data) => peer.send(data)),
    );
    const client = new WebSocket(`ws://127.0.0.1:${port}/`, { headers: { host: 'socket.test' } });
    await once(client, 'open');
    client.send('hello');
    expect(String((await once(client, 'message'))[0])).toBe('hello');

    const answer = get('socket.test');
    await eventually(() => expect(pending).toBeDefined());
    const drained = front.edge.drained(backend, AbortSignal.timeout(30_000), {
      drainRequestsMs: 60_000,
      drainStreamsMs: 1,
    });
    expect(await Promise.race([drained, sleep(1500, 'waiting')])).toBe('waiting');
    pending.end('done');
    await drained;
    expect([(await answer).body, client.readyState]).toEqual(['done', WebSocket.OPEN]);
    client.terminate();
  });

  test('compresses text for a client that asks, and nothing else', async () => {
    await serve('text.test', ({ url }, response) => {
      const body = 'x'.repeat(url === '/short' ? 10 : 5000);
      const type = url === '/image' ? 'image/png' : 'text/html; charset=utf-8';
      response.writeHead(200, { 'content-type': type, 'content-length': body.length, etag: '"1"' }).end(body);
    });
    const headers = { 'accept-encoding': 'br, gzip' };
    const response = await open(port, 'text.test', '/', { headers });
    expect(response.headers).toMatchObject({
      'content-encoding': 'gzip',
      vary: 'Accept-Encoding',
      etag: 'W/"1"',
    });
    expect(String(gunzipSync(await buffer(response)))).toBe('x'.repeat(5000));
    for (const [path, sent] of [
      ['/short', headers],
      ['/image', headers],
      ['/', {}],
      ['/', { 'accept-encoding': 'gzip;q=0' }],
    ])
      expect((await get('text.test', path, { headers: sent })).body).toMatch(/^x+$/);
  });

  test('limits a body, declared or chunked, and the time that an app stays silent', async () => {
    const handler = (incoming, response) => incoming.url === '/silent' || reflect(incoming, response);
    await serve('strict.test', handler, { maxBodyBytes: 1000, readMs: 1000 });
    for (const headers of [{}, { 'transfer-encoding': 'chunked' }]) {
      expect(
        (await get('strict.test', '/', { method: 'POST', headers, body: 'x'.repeat(1000) })).status,
      ).toBe(200);
      expect(
        (await get('strict.test', '/', { method: 'POST', headers, body: 'x'.repeat(1001) })).status,
      ).toBe(413);
    }
    expect(
      (await seen('plain.test', '/', { method: 'POST', body: 'x'.repeat(3_000_000) })).body,
    ).toHaveLength(3_000_000);
    expect(await get('strict.test', '/silent')).toMatchObject({
      status: 504,
      body: expect.stringContaining('too long'),
    });
    await eventually(async () => expect(await front.log('strict.test', 'error')).toContain('timed out'));
    await eventually(async () =>
      expect(await front.log('strict.test', 'access')).toContain('/silent HTTP/1.1" 504'),
    );
  });

  test("logs each request once, in the combined format, with a visitor's text as text", async () => {
    await serve('logged.test', (_, response) => response.end('12345'));
    await get('logged.test', '/a?b', { headers: { 'user-agent': 'x" \\ é' } });
    await get('logged.test', '/.well-known/acme-challenge/own');
    await eventually(async () => {
      const lines = (await front.log('logged.test', 'access')).replace(
        /\[\d\d\/\w{3}\/\d{4}(?::\d\d){3} \+0000\]/g,
        '[time]',
      );
      expect(lines.trim().split('\n').sort()).toEqual([
        '127.0.0.1 - - [time] "GET /.well-known/acme-challenge/own HTTP/1.1" 200 5 "-" "-"',
        '127.0.0.1 - - [time] "GET /a?b HTTP/1.1" 200 5 "-" "x\\x22 \\x5C \\xE9"',
      ]);
    });
  });

  test('sends a path to its own app, however the path is written', async () => {
    const [blog, docs] = [
      await front.backend(reflect, '127.0.0.70'),
      await front.backend(reflect, '127.0.0.130'),
    ];
    const paths = [
      ['/blog/v1.0', front.entry('docs', [docs])],
      ['/blog', front.entry('blog', [blog])],
    ];
    await serve('paths.test', reflect, {}, { paths });
    const expected = {
      '127.0.0.70': ['/blog', '/blog/', '/blog?x', '//blog/x', '/%62log/x', '/x/../blog', '/blog/v1x0'],
      '127.0.0.130': ['/blog/v1.0', '/blog//v1.0/a'],
      '127.0.0.2': ['/', '/blogs', '/Blog', '/blog/..', '/x?/blog', '/blog%0A', '/x/blog'],
    };
    for (const [at, urls] of Object.entries(expected))
      for (const url of urls) expect(await seen('paths.test', url)).toMatchObject({ at, url });
  });

  test('spreads requests over replicas, and gives one that meets a dead replica to another', async () => {
    const first = await front.backend(reflect, '127.0.0.66');
    const others = await Promise.all(
      [67, 100, 126].map((byte) => front.backend(reflect, `127.0.0.${byte}`, first.port)),
    );
    await front.set('many.test', front.entry('many', [first, ...others]))();
    const answering = async (options) => {
      const addresses = new Set();
      for (let count = 0; count < 80; count++) addresses.add((await seen('many.test', '/', options)).at);
      return addresses.size;
    };
    expect(await answering({})).toBe(4);
    first.close();
    expect(await answering({ method: 'POST', body: 'once' })).toBe(3);

    for (const { server } of others) new WebSocketServer({ server });
    for (let count = 0; count < 20; count++) {
      const client = new WebSocket(`ws://127.0.0.1:${port}/`, { headers: { host: 'many.test' } });
      await once(client, 'open');
      client.terminate();
    }
  });

  test('never sends twice a POST that an app may have acted on', async () => {
    let count = 0;
    await serve('fragile.test', (incoming) => ++count && incoming.socket.destroy());
    expect([(await get('fragile.test', '/', { method: 'POST', body: 'pay' })).status, count]).toEqual([
      502, 1,
    ]);
  });

  test('follows a change of state at once, and holds a request while the app wakes', async () => {
    const backend = await serve('states.test');
    const serving = front.table.get('states.test');
    front.set('states.test', { ...serving, maintenance: '<h1>Bäck soon</h1>' });
    expect(await get('states.test')).toMatchObject({
      status: 503,
      body: '<h1>Bäck soon</h1>',
      headers: { 'retry-after': '60' },
    });
    front.set('states.test', { ...serving, state: 'stopped' });
    expect((await get('states.test')).body).toContain('stopped');
    front.set('states.test', { ...serving, state: 'asleep' });
    front.edge.events.on('wakeRequested', () => setTimeout(() => front.set('states.test', serving), 200));
    const outgoing = post('states.test');
    outgoing.end('x'.repeat(2_000_000));
    expect(JSON.parse(await text((await once(outgoing, 'response'))[0]))).toMatchObject({
      at: backend.address,
      method: 'POST',
    });
  });

  test('gives a name to its new app at once, even from under a wildcard', async () => {
    await serve('*.wild.test');
    const other = await front.backend(reflect, '127.0.0.200');
    expect((await seen('a.b.wild.test')).at).toBe('127.0.0.2');
    const settled = front.set('a.b.wild.test', front.entry('other', [other]));
    expect((await seen('a.b.wild.test')).at).toBe('127.0.0.200');
    await settled();
    expect([(await seen('a.b.wild.test')).at, (await seen('c.wild.test')).at]).toEqual([
      '127.0.0.200',
      '127.0.0.2',
    ]);
    front.set('*.wild.test', undefined);
    expect((await get('c.wild.test')).status).toBe(404);
  });

  test('serves HTTPS with a redirect and HSTS where it has a certificate, and answers challenges over HTTP', async () => {
    const certificate = parseCertificate((await authority.issue(['safe.test'])).bundle, Date.now());
    await serve(
      'safe.test',
      reflect,
      { redirects: true, hsts: 'max-age=5', trusted: ['127.0.0.9'] },
      { certificate },
    );
    const { httpsPort } = front.edge;
    for (const path of ['/', '/.well-known/acme-challenge/own']) {
      const { headers, body } = await fetchSecurely(httpsPort, 'safe.test', authority.root, path);
      expect(headers['strict-transport-security']).toBe('max-age=5');
      expect(JSON.parse(body).headers).toMatchObject({
        'x-forwarded-proto': 'https',
        'x-forwarded-port': `${httpsPort}`,
      });
    }
    const location = `https://safe.test:${httpsPort}/a?b=%20`;
    expect(await get('safe.test:80', '/a?b=%20')).toMatchObject({ status: 301, headers: { location } });
    expect((await get('safe.test', '/', { method: 'POST', body: 'x' })).status).toBe(308);
    const viaCdn = {
      localAddress: '127.0.0.9',
      headers: { 'x-forwarded-for': '203.0.113.9', 'x-forwarded-proto': 'https' },
    };
    expect((await get('safe.test', '/', viaCdn)).status).toBe(200);
    front.edge.challenges.set('token', 'proof');
    expect((await get('safe.test', '/.well-known/acme-challenge/token')).body).toBe('proof');
    for (const name of ['plain.test', 'unknown.test'])
      await expect(
        fetchSecurely(httpsPort, name, authority.root, '/', { rejectUnauthorized: false }),
      ).rejects.toThrow(/alert/);
    expect(
      JSON.parse(
        (
          await fetchSecurely(httpsPort, 'safe.test', authority.root, '/', {
            headers: { host: 'plain.test' },
          })
        ).body,
      ).headers.host,
    ).toBe('plain.test');
  });

  test('redirects to HTTPS only once that answers', async () => {
    const backend = await serve('soon.test', reflect, { redirects: true });
    const certificate = parseCertificate((await authority.issue(['soon.test'])).bundle, Date.now());
    front.set('soon.test', front.entry('soon.test', [backend], { redirects: true }, { certificate }));
    await eventually(async () => expect((await get('soon.test')).status).toBe(301));
    expect((await fetchSecurely(front.edge.httpsPort, 'soon.test', authority.root)).status).toBe(200);
  });

  test('takes every spelling of a trusted range', async () => {
    const trusted = parseAddressRanges('2001:db8:1:2:3:4:5::/112, ::2:3:4:5:6:7:8, ::ffff:192.0.2.1');
    await serve('ranges.test', reflect, { trusted });
    expect((await get('ranges.test')).status).toBe(200);
  });

  test('loses no request while domains are added and containers are swapped', async () => {
    const first = await serve('busy.test');
    const second = await front.backend(reflect, '127.0.0.3', first.port);
    const stop = steadyLoad(port, 'busy.test', 32, 60_000);
    for (let round = 0; round < 4; round++) {
      const entry = front.entry('busy.test', [round % 2 ? first : second]);
      front.set('busy.test', entry);
      await front.set(`more-${round}.test`, entry)();
    }
    expect((await stop()).failures).toEqual([]);
  });
});
