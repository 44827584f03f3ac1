import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { script } from '../../support/apps.ts';
import { Berth, scratchDir } from '../../support/berth.ts';
import { makeAuthority } from '../../support/certificates.ts';
import { docker, lines } from '../../support/engine.ts';
import { eventually } from '../../support/processes.ts';
import { startHook, startSyslog } from '../../support/receivers.ts';

/** GET /<word>/<count> prints that many numbered lines. */
const TALKER = script(`require('http').createServer((request, response) => {
  const [, word, count = 0] = request.url.split('/');
  for (let at = 0; at < count; at++) console.log(decodeURIComponent(word), at);
  if (word === 'long') console.log('€'.repeat(5400) + '\\nafter');
  if (word === 'crash') process.exit(1);
  response.end();
}).listen(process.env.PORT);`);
const numbered = (word, count) => Array.from({ length: count }, (_, at) => `${word} ${at}`);

let berth;
let authority;
const trusting = () => ({ NODE_EXTRA_CA_CERTS: authority.rootPath });
beforeAll(async () => {
  authority = await makeAuthority(scratchDir());
  berth = await Berth.start([], {}, trusting());
});
afterAll(() => berth.dispose());

test('every line outlives a deploy, a crash, a kill of the daemon and a rename, once', async () => {
  await berth.deployed('diary', TALKER);
  await berth.page('diary', '/first/5000');
  await berth.ok('config:set diary V=2');
  const between = new Date().toISOString();
  await berth.get('diary', '/crash/3', { method: 'POST' });
  await eventually(() => berth.page('diary', '/third/300'));
  await eventually(async () => expect(await berth.containers('diary')).toHaveLength(1));
  await berth.stop('SIGKILL');
  await docker('exec', ...(await berth.containers('diary')), 'sh', '-c', 'echo Unseen [x] > /proc/1/fd/1');
  await berth.start([], trusting());
  await berth.ok('apps:rename diary memoir');

  const read = async (flags) => lines(await berth.ok(`logs memoir -q ${flags}`));
  const later = [...numbered('crash', 3), ...numbered('third', 300), 'Unseen [x]'];
  await eventually(async () =>
    expect(await read('--since 1h')).toEqual([...numbered('first', 5000), ...later]),
  );
  expect(await read('')).toEqual(later.slice(-100));
  expect(await read(`--since ${between}`)).toEqual(later);
  expect(await read(`--until ${between} -n 2`)).toEqual(['first 4998', 'first 4999']);
  expect(await read(`--grep 'first 499'`)).toEqual(
    numbered('first', 5000).filter((line) => line.includes('first 499')),
  );
  expect([
    await read(`-i --grep 'unseen [x'`),
    await read('--grep unseen'),
    await read('--grep web.1'),
  ]).toEqual([['Unseen [x]'], [], []]);
  expect((await berth.ssh(`logs memoir --grep 'first|third'`)).stderr).toContain('plain text');
  for (const flags of ['--since yesterday', '--since 1h --until 2h', '--until 1h -t'])
    await berth.refused(`logs memoir ${flags}`);

  const tail = berth.startSsh(`logs memoir -t -q --grep 'crash 2'`);
  await tail.until('crash 2');
  await berth.page('memoir', '/no%20crash/4');
  await tail.until('no crash 2');
  await berth.ok('apps:destroy --force memoir');
  expect(await tail.done).toMatchObject({ code: 20, stdout: 'crash 2\nno crash 2\n' });
  await berth.deployed('memoir', TALKER);
  expect(await read('')).toEqual([]);
  await berth.stop();
  await berth.start([], trusting());
  await eventually(() => expect(readdirSync(join(berth.dataDir, 'logs'))).toEqual([]));
});

test('a log keeps to its size, and has the newest lines once each, though Docker rotates its files', async () => {
  await berth.ok('apps:create chatty');
  for (const setting of ['keep-size 1m', 'max-size 2m']) await berth.ok(`logs:set chatty ${setting}`);
  await berth.deployed('chatty', TALKER);
  // Each burst is less than one of Docker's files. Docker 20.10 skips a file if its reader is further behind.
  const words = ['first', 'second', 'third', 'fourth'];
  for (const word of words) {
    await berth.page('chatty', `/${word}/15000`);
    await eventually(async () => expect(await berth.ok('logs chatty -q -n 1')).toBe(`${word} 14999`));
  }
  const kept = lines(await berth.ok('logs chatty -q --since 1h'));
  expect(kept).toEqual(words.flatMap((word) => numbered(word, 15_000)).slice(-kept.length));
  const bytes = Number(await berth.ok('logs:report chatty --logs-kept-bytes'));
  expect([bytes > 0.8 * 2 ** 20, bytes <= 2 ** 20]).toEqual([true, true]);
});

test('rsyslog gets the lines over TCP, TLS and UDP, from when each drain was added', async () => {
  const syslog = await startSyslog(await authority.issue(['127.0.0.1']), authority.rootPath);
  onTestFinished(syslog.close);
  await berth.deployed('shipped', TALKER);
  await berth.page('shipped', '/earlier/1');
  await berth.ok('logs shipped');
  for (const [type, port] of Object.entries(syslog.ports))
    await berth.ok(`drains:add --app shipped ${type.replace('+', '-')} ${type}://127.0.0.1:${port}`);
  await berth.page('shipped', '/h%C3%A9llo/40');
  const wanted = Object.keys(syslog.ports).flatMap((type) =>
    numbered(`${type} berth.test shipped web.1 héllo`, 40),
  );
  await eventually(() => expect(syslog.received().sort()).toEqual(wanted.sort()));

  // The first line has 16,200 bytes: over twice what rsyslog takes in a message, and less than Docker splits.
  await berth.page('shipped', '/long');
  for (const type of Object.keys(syslog.ports)) {
    const header = `${type} berth.test shipped web.1 `;
    const texts = () =>
      syslog
        .received()
        .filter((line) => line.startsWith(header) && !line.includes('héllo'))
        .map((line) => line.slice(header.length));
    await eventually(() => expect(texts()).toHaveLength(4));
    expect(texts().join('')).toBe(`${'€'.repeat(5400)}after`);
  }

  await berth.ok(`drains:add --app shipped plain syslog://127.0.0.1:${syslog.ports['syslog+tls']}`);
  await berth.page('shipped', '/unread/1');
  await eventually(async () => expect(await berth.ok('drains:list')).toContain('If that port takes TLS'));
  expect(await berth.refused('drains:add x udp://127.0.0.1:514')).toContain('syslog+udp://');
  await berth.ok('apps:destroy --force shipped');
});

test('a drain that hangs holds up neither the app nor another drain, and gets what it missed after a restart', async () => {
  const hook = await startHook();
  onTestFinished(hook.close);
  hook.answers.set('/slow', 'never');
  for (const name of ['slow', 'quick'])
    await berth.ok(`drains:add ${name} ${hook.url.replace('//', '//ada:secret@')}/${name}`);
  await berth.deployed('flowing', TALKER);
  await berth.page('flowing', '/line/20000');
  const got = (path) => hook.at(path).flatMap(({ body }) => lines(body).map((line) => JSON.parse(line)));
  await eventually(() =>
    expect(got('/quick').map(({ message }) => message)).toEqual(numbered('line', 20_000)),
  );
  expect(got('/quick')[0]).toEqual({
    time: expect.stringMatching(/Z$/),
    server: 'berth.test',
    app: 'flowing',
    dyno: 'web.1',
    message: 'line 0',
  });
  expect(hook.at('/quick')[0].headers).toMatchObject({
    authorization: `Basic ${btoa('ada:secret')}`,
    'content-type': 'application/x-ndjson',
  });

  await berth.ok('logs flowing');
  hook.largest.set('/slow', 50_000);
  await berth.stop();
  hook.answers.set('/slow', [500]);
  await berth.start([], trusting());
  await eventually(async () =>
    expect(await berth.json('drains:list')).toMatchObject([
      { problem: `${hook.url} answered 500.` },
      { problem: null },
    ]),
  );
  hook.answers.delete('/slow');
  await eventually(() => expect(got('/slow')).toEqual(got('/quick')));
  expect(got('/quick')).toHaveLength(20_000);
  for (const name of ['slow', 'quick']) await berth.ok(`drains:remove ${name}`);
});
