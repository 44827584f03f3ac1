import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { createServer as createHttpServer } from 'node:http';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import fc from 'fast-check';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { deliver } from '../../src/features/alerts/services.ts';
import { Drains } from '../../src/features/drains/drains.ts';
import { drainTypeOf, openOutlet } from '../../src/features/drains/outlets.ts';
import { messageBytesOf, syslogMessages } from '../../src/features/drains/syslog-messages.ts';
import { writtenLine } from '../../src/model/log-lines.ts';
import { LogFile } from '../../src/store/log-file.ts';
import { forAll } from '../support/property.ts';

const { signal } = new AbortController();
const logLine = (text) => ({ time: '2030-01-30T14:05:06.123456789Z', dyno: 'web.1', text });

async function listen(server) {
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  return `127.0.0.1:${server.address().port}`;
}

/** `answer` gets each request's body, and returns a status, headers and a body. */
async function startService(answer = (_body) => [200]) {
  const taken = [];
  const server = createHttpServer(async (request, response) => {
    const body = await text(request);
    const [status, headers, reply] = answer(body);
    if (status === 200) taken.push({ path: request.url, headers: request.headers, body });
    response.writeHead(status, headers).end(reply);
  });
  return { url: `http://${await listen(server)}`, taken };
}

describe('alerts', () => {
  const alert = {
    event: 'problem',
    status: 'fail',
    server: 'example.com',
    app: 'shop',
    message: 'It is <down>.',
    fix: null,
    logs: [],
  };
  const send = (type, url) => deliver({ type, url, headers: {} }, alert, signal);

  test.each([
    ['telegram', '/bot1:x/sendMessage?chat_id=-7&text=Hello', '/bot1:x/sendMessage?chat_id=-7'],
    [
      'telegram',
      '/bot1:x/sendMessage?parse_mode=HTML&chat_id=-7&message_thread_id=4&text=',
      '/bot1:x/sendMessage?chat_id=-7&message_thread_id=4',
    ],
    ['discord', '/api/webhooks/1/x', '/api/v10/webhooks/1/x?wait=true'],
    ['discord', '/api/v6/webhooks/1/x?wait=false&thread_id=2', '/api/v10/webhooks/1/x?wait=true&thread_id=2'],
    ['discord', '/api/v11/webhooks/1/x/slack', '/api/v11/webhooks/1/x?wait=true'],
    ['ntfy', '/topic/publish?auth=abc&template=yes&md=1', '/topic?auth=abc'],
    ['ntfy', '/prefix/topic?click=a%20b', '/prefix/topic?click=a%20b'],
    ['webhook', '/api/webhooks/1/x?text=Hello', '/api/webhooks/1/x?text=Hello'],
  ])('%s at %s is sent to %s', async (type, given, path) => {
    const service = await startService();
    await send(type, service.url + given);
    expect(service.taken).toMatchObject([{ path, body: expect.stringContaining('down>.') }]);
  });

  test("a priority in ntfy's URL is not overruled", async () => {
    const service = await startService();
    await send('ntfy', `${service.url}/topic?priority=urgent`);
    const [{ path, headers }] = service.taken;
    expect([path, headers.priority, headers.tags]).toEqual([
      '/topic?priority=urgent',
      undefined,
      'rotating_light',
    ]);
  });

  test("a refusal of Slack's that comes with a 200 is a failure", async () => {
    const service = await startService(() => [200, {}, '{"ok":false,"error":"not_in_channel"}']);
    await expect(send('slack', service.url)).rejects.toThrow('answered 200: "not_in_channel".');
  });

  test.each([
    [{ 'retry-after': '600' }, '', 600_000],
    [{ 'retry-after': 'Wed, 30 Jan 2030 14:00:30 GMT' }, '', 30_000],
    [{ 'retry-after': 'Wed, 30 Jan 2030 13:00:00 GMT' }, '', 0],
    [{ 'retry-after': '86400' }, '', 3_600_000],
    [{ 'retry-after': 'soon' }, '', 0],
    [{}, '{"retry_after":1.5}', 1500],
    [{}, '{"ok":false,"parameters":{"retry_after":35}}', 35_000],
    [{}, 'Slow down', 0],
  ])('a 429 with %j and %j asks for a pause of %d ms', async (headers, reply, retryAfterMs) => {
    vi.useFakeTimers({ now: Date.parse('2030-01-30T14:00:00Z'), toFake: ['Date'] });
    onTestFinished(() => void vi.useRealTimers());
    const service = await startService(() => [429, headers, reply]);
    await expect(send('webhook', service.url)).rejects.toMatchObject({ status: 429, retryAfterMs });
  });
});

describe('syslog drains', () => {
  test('a message keeps to the lengths of RFC 5424', () => {
    expect(syslogMessages('example.com', 'a'.repeat(60), logLine('hi'), 8000)).toEqual([
      `<14>1 2030-01-30T14:05:06.123456Z example.com ${'a'.repeat(48)} web.1 - - hi`,
    ]);
  });

  test('a line of any length arrives whole, in messages that fit', () => {
    const header = '<14>1 2030-01-30T14:05:06.123456Z example.com shop web.1 - - ';
    const run = fc.tuple(fc.constantFrom('x', 'é', '€', '😀'), fc.nat(1500));
    forAll(fc.array(run, { maxLength: 4 }), (runs) => {
      const line = runs.map(([character, count]) => character.repeat(count)).join('');
      const messages = syslogMessages('example.com', 'shop', logLine(line), 1000);
      expect(messages.map((message) => message.slice(header.length)).join('')).toBe(line);
      for (const message of messages) {
        expect(message.slice(0, header.length)).toBe(header);
        expect(Buffer.byteLength(`${message}\n`)).toBeLessThanOrEqual(1000);
      }
    });
  });

  test('the URL can set the size of a message', () => {
    expect(messageBytesOf(new URL('syslog://example.com'))).toBe(8000);
    expect(messageBytesOf(new URL('syslog+udp://example.com:514?max-bytes=1024'))).toBe(1024);
    for (const bytes of ['', '999', '65001', '8k'])
      expect(() => drainTypeOf(new URL(`syslog://example.com?max-bytes=${bytes}`))).toThrow('1000 to 65000');
  });

  test('lines do not count as sent to a server that hangs up on them', async () => {
    const address = await listen(createServer((socket) => socket.once('data', () => socket.destroy())));
    const outlet = openOutlet({ type: 'syslog', url: `syslog://${address}` }, 'example.com');
    await expect(outlet.send('shop', [logLine('hi')], signal)).rejects.toThrow('again with syslog+tls://');
  });
});

describe('HTTP drains', () => {
  const messagesAt = ({ taken }) =>
    taken.flatMap(({ body }) => body.trimEnd().split('\n')).map((line) => JSON.parse(line).message);

  /** A drain that has those lines still to send. */
  function drainsWith(url, texts) {
    const folder = mkdtempSync(join(tmpdir(), 'berth-drain.'));
    onTestFinished(() => rmSync(folder, { recursive: true }));
    const file = new LogFile(folder, () => ({ bytes: 1e9, ms: 1e9 }));
    file.append(texts.map((each) => writtenLine(logLine(each))).join(''));
    const drain = { id: 'id', name: 'search', app: 'shop', type: 'http', url, headers: {} };
    return new Drains({
      store: { table: () => ({ all: () => [drain] }) },
      domains: { main: () => 'example.com' },
      logs: { fileOf: () => file },
      shutdown: signal,
    });
  }

  test('a line that is too large for the service arrives in pieces', async () => {
    const service = await startService((body) => [Buffer.byteLength(body) > 10_000 ? 413 : 200]);
    const long = `x${'😀'.repeat(4000)}`;
    drainsWith(service.url, ['first', long, 'last']).sendNewLines();
    await vi.waitFor(() => expect(messagesAt(service).at(-1)).toBe('last'), 10_000);
    expect(messagesAt(service)).toEqual(['first', `x${'😀'.repeat(2000)}`, '😀'.repeat(2000), 'last']);
  });

  test('after a rate limit, the drain waits as asked and goes on where it was', async () => {
    let requests = 0;
    const service = await startService(() => (++requests === 3 ? [429, { 'retry-after': '120' }] : [200]));
    const texts = Array.from({ length: 3500 }, (_, at) => `é ${at}`);
    const drains = drainsWith(service.url, texts);
    drains.sendNewLines();
    await vi.waitFor(() => expect(drains.problemOf('id')).toContain('429'), 10_000);

    const clock = vi.spyOn(performance, 'now');
    onTestFinished(() => clock.mockRestore());
    const refusedAt = performance.now();
    const sending = vi.spyOn(drains, 'catchUp');
    clock.mockReturnValue(refusedAt + 100_000);
    drains.sendNewLines();
    expect(sending).not.toHaveBeenCalled();
    clock.mockReturnValue(refusedAt + 120_000);
    drains.sendNewLines();
    await sending.mock.results[0].value;
    expect(messagesAt(service)).toEqual(texts);
  });
});
