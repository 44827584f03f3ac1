// The built-in proxy alone, in front of servers made to provoke each fault of http-proxy.
import { once } from 'node:events';
import { createServer, request } from 'node:http';
import { connect as connectHttp2 } from 'node:http2';
import { connect, createServer as createRawServer } from 'node:net';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { pino } from 'pino';
import { afterEach, describe, expect, test } from 'vitest';
import { WebSocket, WebSocketServer } from 'ws';
import { dataDir } from '../../src/host/data-dir.ts';
import { Events } from '../../src/lib/events.ts';
import { Edge } from '../../src/proxy/edge.ts';
import { scratchDir } from '../support/berth.ts';
import { fetchFrom, open, rawExchange } from '../support/http.ts';
import { eventually } from '../support/processes.ts';

const HOST = 'app.test';
const UPGRADE = 'Connection: Upgrade\r\nUpgrade: websocket';
const never = new AbortController().signal;
const cleanUps = [];
afterEach(() => Promise.all(cleanUps.splice(0).map((cleanUp) => cleanUp())));

const reflect = async (incoming, response) => {
  const { method, url, headers } = incoming;
  response.end(JSON.stringify({ method, url, headers, body: await text(incoming) }));
};

async function inFrontOf(handlerOrServer = reflect, limits = {}) {
  const app = typeof handlerOrServer === 'function' ? createServer(handlerOrServer) : handlerOrServer;
  const sockets = [];
  app.on('connection', (socket) => sockets.push(socket.on('error', () => {})));
  await once(app.listen(0, '127.0.0.1'), 'listening');
  const options = {
    dir: dataDir(scratchDir()),
    proxy: 'builtin',
    bind: '127.0.0.1',
    httpPort: 0,
    httpsPort: 0,
  };
  const proxy = new Edge({ ...options, events: new Events() }, pino({ enabled: false }), {
    drainRequestsMs: 60_000,
    drainStreamsMs: 60_000,
    holdMs: 60_000,
    ...limits,
  });
  const serving = {
    state: 'serving',
    backends: [{ containerId: 'c1', address: '127.0.0.1', port: app.address().port }],
  };
  const route = (value) => proxy.setRoutes(new Map([[HOST, value]]));
  route(serving);
  await proxy.prepare();
  const port = proxy.httpPort;
  cleanUps.push(async () => {
    await proxy.close(0, { keepsNginx: false });
    app.close();
    for (const socket of sockets) socket.destroy();
  });
  const get = (path = '/', options = {}) => fetchFrom(port, HOST, path, options);
  const seen = async (path = '/', options = {}) => JSON.parse((await get(path, options)).body);
  const raw = (line, headers = 'Connection: close', body = '') =>
    rawExchange(port, `${line} HTTP/1.1\r\nHost: ${HOST}\r\n${headers}\r\n\r\n${body}`);
  return { app, proxy, port, sockets, serving, route, get, seen, raw };
}

const answering = (bytes) => createRawServer((socket) => socket.once('data', () => socket.end(bytes)));

describe('routing', () => {
  test('goes by Host, whatever its case, port or trailing dot, and never guesses', async () => {
    const { port } = await inFrontOf();
    for (const host of ['APP.Test', 'app.test:8080', 'app.test.', 'App.test.:80']) {
      expect(JSON.parse((await fetchFrom(port, host)).body).headers.host).toBe(host);
    }
    for (const host of [
      'other.test',
      'x.app.test',
      'app.test.evil',
      'app.test..',
      '127.0.0.1',
      '[::1]:80',
      '__proto__',
      'a@app.test',
    ]) {
      expect((await fetchFrom(port, host)).status).toBe(404);
    }
    expect(await rawExchange(port, 'GET / HTTP/1.0\r\n\r\n')).toMatch(/^HTTP\/1.1 404/);
  });

  test('takes the host from a target that names one', async () => {
    const { raw } = await inFrontOf();
    expect(await raw('GET http://other.test/')).toMatch(/^HTTP\/1.1 404/);
    expect(await raw('GET http://app.test?q')).toContain('"url":"/?q"');
    expect(await raw('GET ftp://app.test/')).toMatch(/^HTTP\/1.1 400/);
  });

  test('answers 503 for a stopped app and 502 for one that refuses', async () => {
    const { app, get, raw, route } = await inFrontOf();
    app.close();
    expect((await get()).status).toBe(502);
    expect(await raw('GET /', UPGRADE)).toMatch(/^HTTP\/1.1 502/);
    route({ state: 'stopped' });
    expect(await get()).toMatchObject({
      status: 503,
      body: '503 Service Unavailable\n\nThis app is stopped.\n',
    });
    expect(await raw('GET /', UPGRADE)).toMatch(/^HTTP\/1.1 503/);
  });

  test('keeps a request whose container has died until the route leads somewhere again', async () => {
    const { seen, route, serving } = await inFrontOf();
    route({ state: 'serving', backends: [{ ...serving.backends[0], address: '127.0.0.9' }] });
    const kept = seen('/', { method: 'POST', body: 'kept' });
    await sleep(100);
    route({ state: 'starting' });
    await sleep(300);
    route(serving);
    expect((await kept).body).toBe('kept');
  });

  test('holds a request, body and all, while the app starts, but not for ever', async () => {
    const { get, seen, route, serving } = await inFrontOf(reflect, { holdMs: 1500 });
    route({ state: 'starting' });
    expect((await get()).status).toBe(503);
    const held = seen('/', { method: 'POST', body: 'kept' });
    await sleep(100);
    route(serving);
    expect((await held).body).toBe('kept');
  });
});

describe('a request', () => {
  test('cannot forge where it came from', async () => {
    const { port, seen } = await inFrontOf();
    const names = ['For', 'Proto', 'Host', 'Port', 'Ssl', 'Prefix'].map((name) => `X-Forwarded-${name}`);
    const claims = [...names, 'X_Forwarded_For', 'Forwarded', 'X-Real-IP', 'X-Request-Start', 'Proxy'];
    const headers = {
      ...Object.fromEntries(claims.map((name) => [name, 'forged'])),
      connection: 'x-forwarded-for, X-Private, host',
      'x-private': 'forged',
    };
    expect((await seen('/', { headers, localAddress: '127.0.0.7' })).headers).toEqual({
      host: HOST,
      connection: 'keep-alive',
      'x-forwarded-for': '127.0.0.7',
      'x-forwarded-host': HOST,
      'x-forwarded-port': `${port}`,
      'x-forwarded-proto': 'http',
      'x-request-start': expect.stringMatching(/^\d+\.\d{3}$/),
    });
  });

  test('keeps its path byte for byte, with or without Expect', async () => {
    const { seen } = await inFrontOf();
    for (const path of ['//a//b/../c?u=http://x//y', "/%zz/{a}|'b'\\c", '/?', '//%@x/', '//a@[x/']) {
      expect((await seen(path)).url).toBe(path);
      const options = { method: 'POST', body: 'sent', headers: { expect: '100-continue' } };
      expect(await seen(path, options)).toMatchObject({ url: path, body: 'sent' });
    }
  });

  test.each(['DELETE', 'OPTIONS', 'GET'])(
    'keeps the framing of a %s body, which never becomes a second request',
    async (method) => {
      const paths = [];
      const { seen } = await inFrontOf(
        (incoming, response) => paths.push(incoming.url) && reflect(incoming, response),
      );
      const body = `GET /smuggled HTTP/1.1\r\nHost: ${HOST}\r\n\r\n`;
      const connection = 'transfer-encoding, content-length';
      for (const framing of [{ 'transfer-encoding': 'chunked' }, { 'content-length': body.length }]) {
        expect((await seen('/', { method, body, headers: { ...framing, connection } })).body).toBe(body);
      }
      expect(paths).toEqual(['/', '/']);
    },
  );

  test('shares one connection to the app with the next', async () => {
    const { get, sockets } = await inFrontOf();
    for (let count = 0; count < 5; count++) await get();
    expect(sockets).toHaveLength(1);
  });

  test('is never queued behind others', async () => {
    const waiting = [];
    const { get } = await inFrontOf((_, response) => {
      if (waiting.push(response) === 300) for (const each of waiting) each.end('all here');
    });
    const answers = await Promise.all(Array.from({ length: 300 }, () => get()));
    expect(new Set(answers.map(({ body }) => body))).toEqual(new Set(['all here']));
  });

  test('that meets a stale connection is repeated, unless that could do something twice', async () => {
    const used = new WeakSet();
    const { get, seen } = await inFrontOf((incoming, response) => {
      if (used.has(incoming.socket)) return incoming.socket.destroy();
      used.add(incoming.socket);
      return reflect(incoming, response);
    });
    await get();
    expect((await seen('//again')).url).toBe('//again');
    await get();
    expect((await get('/', { method: 'POST' })).status).toBe(502);
  });

  test.each([1, 3])('whose client leaves is ended at the app too (%i pipelined)', async (count) => {
    const { port, proxy, sockets } = await inFrontOf(() => {});
    const client = connect(port, '127.0.0.1');
    client.write(`GET / HTTP/1.1\r\nHost: ${HOST}\r\n\r\n`.repeat(count));
    await eventually(() => expect(sockets).toHaveLength(1));
    client.destroy();
    await eventually(() => expect(sockets.map((socket) => socket.destroyed)).toEqual([true]));
    await proxy.drained({ id: 'c1' }, AbortSignal.timeout(10_000));
  });

  test('that is pipelined is answered in order', async () => {
    const { port } = await inFrontOf((incoming, response) => response.end(`<${incoming.url}>`));
    const get = (path, headers = '') => `GET ${path} HTTP/1.1\r\nHost: ${HOST}\r\n${headers}\r\n`;
    const answers = await rawExchange(port, get('/1') + get('/2') + get('/3', 'Connection: close\r\n'));
    expect(answers.match(/<.*?>/g)).toEqual(['</1>', '</2>', '</3>']);
  });

  test('streams to the app and back at the same time', async () => {
    const { port } = await inFrontOf((incoming, response) => incoming.pipe(response));
    const outgoing = request({ port, host: '127.0.0.1', method: 'POST', headers: { host: HOST } });
    outgoing.write('one');
    const [response] = await once(outgoing, 'response');
    expect(String((await once(response, 'data'))[0])).toBe('one');
    outgoing.end('two');
    expect(await text(response)).toBe('two');
  });

  test('that the app refuses before the upload ends gets that answer', async () => {
    const { port, proxy } = await inFrontOf((_, response) => response.writeHead(413).end('too big'));
    const outgoing = request({ port, host: '127.0.0.1', method: 'POST', headers: { host: HOST } }).on(
      'error',
      () => {},
    );
    outgoing.write('begun');
    expect(await text((await once(outgoing, 'response'))[0])).toBe('too big');
    await proxy.drained({ id: 'c1' }, AbortSignal.timeout(10_000));
  });

  test('in HTTP/2 is turned away', async () => {
    const { port, get } = await inFrontOf();
    const session = connectHttp2(`http://127.0.0.1:${port}`).on('error', () => {});
    await expect(once(session.request(), 'response')).rejects.toThrow();
    expect((await get()).status).toBe(200);
  });
});

describe('a response', () => {
  test('sends its headers, and then each event, as soon as the app does', async () => {
    let stream;
    const { port } = await inFrontOf((_, response) => {
      stream = response.writeHead(200, { 'Content-Type': 'text/event-stream' });
      stream.flushHeaders();
    });
    const response = await open(port, HOST);
    for (const event of ['data: 1\n\n', 'data: 2\n\n']) {
      stream.write(event);
      expect(String((await once(response, 'data'))[0])).toBe(event);
    }
  });

  test('keeps repeated headers and loses those meant for one hop', async () => {
    const head = 'Set-Cookie: a=1\r\nSet-Cookie: b=2\r\nConnection: close, X-Hop\r\nX-Hop: 1';
    const { get } = await inFrontOf(answering(`HTTP/1.0 201 Made\r\n${head}\r\n\r\nuntil close`));
    const { status, headers, body } = await get();
    expect([status, headers['set-cookie'], headers['x-hop'], body]).toEqual([
      201,
      ['a=1', 'b=2'],
      undefined,
      'until close',
    ]);
  });

  test.each(['Content-Length: 100\r\n\r\npart', 'Transfer-Encoding: chunked\r\n\r\n4\r\npart\r\n'])(
    'that the app cuts short is cut short for the client (%j)',
    async (rest) => {
      const { get } = await inFrontOf(answering(`HTTP/1.1 200 OK\r\n${rest}`));
      await expect(get()).rejects.toMatchObject({ code: 'ECONNRESET' });
    },
  );

  test.each([
    'nonsense',
    'HTTP/1.1 099 Low\r\n\r\n',
    'HTTP/1.1 200 O\x01K\r\n\r\n',
    `HTTP/1.1 101 Unasked\r\n${UPGRADE}\r\n\r\n`,
  ])('that is not valid becomes a 502 (%j)', async (bytes) => {
    expect((await (await inFrontOf(answering(bytes))).get()).status).toBe(502);
  });

  test('with large headers, such as many cookies, passes', async () => {
    const { get } = await inFrontOf((_, response) => response.setHeader('X-Large', 'x'.repeat(24_000)).end());
    expect((await get('/', { maxHeaderSize: 64_000 })).status).toBe(200);
  });
});

describe('an upgrade', () => {
  async function echoSocket(limits = {}) {
    const setting = await inFrontOf(reflect, limits);
    const arrival = once(new WebSocketServer({ server: setting.app }), 'connection');
    const client = new WebSocket(`ws://127.0.0.1:${setting.port}//chat`, {
      headers: { host: HOST, 'x-forwarded-for': 'forged' },
    });
    const [[peer, incoming]] = await Promise.all([arrival, once(client, 'open')]);
    peer.on('message', (message) => peer.send(message));
    return { ...setting, client, peer, incoming };
  }

  test('to a WebSocket carries messages both ways, with true headers', async () => {
    const { client, incoming } = await echoSocket();
    expect([incoming.url, incoming.headers['x-forwarded-for']]).toEqual(['//chat', '127.0.0.1']);
    client.send(Buffer.alloc(3_000_000, 7));
    expect((await once(client, 'message'))[0].equals(Buffer.alloc(3_000_000, 7))).toBe(true);
  });

  test.each([
    ['client', 'peer'],
    ['peer', 'client'],
  ])('ends when the %s is reset', async (leaver, other) => {
    const setting = await echoSocket();
    setting[leaver]._socket.resetAndDestroy();
    expect((await once(setting[other], 'close'))[0]).toBe(1006);
    await setting.proxy.drained({ id: 'c1' }, AbortSignal.timeout(10_000));
  });

  test('whose client leaves before the answer is ended at the app too', async () => {
    const { port, sockets } = await inFrontOf(createRawServer((socket) => socket.resume()));
    const client = connect(port, '127.0.0.1');
    client.write(`GET / HTTP/1.1\r\nHost: ${HOST}\r\n${UPGRADE}\r\n\r\n`);
    await eventually(() => expect(sockets).toHaveLength(1));
    client.destroy();
    await eventually(() => expect(sockets[0].destroyed).toBe(true));
  });

  test('that is refused with a chunked body arrives well framed', async () => {
    const { get } = await inFrontOf(
      answering('HTTP/1.1 403 No\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nno\r\n0\r\n\r\n'),
    );
    expect(await get('/', { headers: { connection: 'Upgrade', upgrade: 'websocket' } })).toMatchObject({
      status: 403,
      body: 'no',
    });
  });

  test('to h2c is declined and the request served, body and all', async () => {
    const { seen } = await inFrontOf();
    const headers = { connection: 'Upgrade, HTTP2-Settings', upgrade: 'h2c', 'http2-settings': 'AAMAAABk' };
    const body = 'x'.repeat(300_000);
    const answer = await seen('/', { method: 'POST', headers, body });
    expect([answer.body.length, answer.headers.upgrade, answer.headers['http2-settings']]).toEqual([
      300_000,
      undefined,
      undefined,
    ]);
    expect((await seen('/plain', { headers })).url).toBe('/plain');
  });

  test('pipelined behind a request, or a CONNECT, only loses its connection', async () => {
    const { raw, get } = await inFrontOf();
    await raw(
      'GET /',
      'X: 1',
      `GET / HTTP/1.1\r\nHost: ${HOST}\r\nConnection: Upgrade\r\nUpgrade: h2c\r\n\r\n`,
    );
    expect(await raw('CONNECT 127.0.0.1:1')).toBe('');
    expect((await get()).status).toBe(200);
  });

  test('holds up a drain only for the time that streams get', async () => {
    const { proxy, client } = await echoSocket({ drainStreamsMs: 200 });
    await proxy.drained({ id: 'c1' }, AbortSignal.timeout(10_000));
    expect(client.readyState).toBe(WebSocket.OPEN);
  });
});

test('a drain waits for an ordinary request beyond the time that streams get', async () => {
  let pending;
  const { proxy, get } = await inFrontOf(
    (_, response) => {
      pending = response;
    },
    { drainStreamsMs: 1 },
  );
  const answer = get();
  await eventually(() => expect(pending).toBeDefined());
  const drained = proxy.drained({ id: 'c1' }, never).then(() => 'drained');
  expect(await Promise.race([drained, sleep(300, 'waiting')])).toBe('waiting');
  pending.end('done');
  expect([(await answer).body, await drained]).toEqual(['done', 'drained']);
});
