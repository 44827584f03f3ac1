import { mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { dynoApp, script, site, UNTIL_GO } from '../../support/apps.ts';
import { Berth, makeKey, scratchDir } from '../../support/berth.ts';
import { makeAuthority } from '../../support/certificates.ts';
import { eventually, run, succeed } from '../../support/processes.ts';
import { problemsOf, startHook, startMailServer } from '../../support/receivers.ts';

// The engine's own bridge, which is inside the test's network and is not loopback to Berth.
const BRIDGE = '172.17.0.1';
const NOISE = '<!channel> & @everyone ``` \x1b[31mred';

let berth;
let hook;
let authority;
beforeAll(async () => {
  [hook, authority] = [await startHook(), await makeAuthority(scratchDir())];
  berth = await Berth.start([], {}, { NODE_EXTRA_CA_CERTS: authority.rootPath });
  await berth.ok(`alerts:add all ${hook.url}/`);
});
afterAll(async () => {
  await berth.dispose();
  hook.close();
});

describe.concurrent('trouble is told when it starts and when it ends', { timeout: 240_000 }, () => {
  test("a crash loop, in each service's own format", async () => {
    const mail = await startMailServer(BRIDGE, await authority.issue([BRIDGE]));
    await berth.ok('apps:create looping');
    await berth.ok('config:set looping DATABASE_URL=postgres://shop:long-password@db/shop');
    await berth.ok('ps:set looping auto-rollback false');
    await berth.ok('ps:scale looping worker=1');
    const paths = {
      slack: '/slack',
      discord: '/api/v10/webhooks/1/x?wait=true',
      ntfy: '/topic',
      telegram: '/bot1:x/sendMessage?chat_id=-7',
    };
    const given = { ...paths, discord: '/api/webhooks/1/x', telegram: `${paths.telegram}&text=Hello` };
    for (const [type, path] of Object.entries(given))
      await berth.ok(`alerts:add --app looping --type ${type} ${type} '${hook.url}${path}'`);
    await berth.ok('alerts:add --app looping inbox - --to ada+ops@example.com', {
      input: `smtp://berth%40example.com:p%40ss%2Fword@${BRIDGE}:${mail.port}\r\n`,
    });
    await berth.deployed(
      'looping',
      dynoApp(`worker: ${UNTIL_GO}; sleep 2; cat /www/noise; echo "no $DATABASE_URL"; exit 4`, {
        noise: `${NOISE}\n`,
      }),
    );
    await berth.ok('enter looping worker.1 touch /go');

    const message = 'In looping, worker.1 keeps crashing with exit code 4.';
    const alert = await hook.alert({ app: 'looping', event: 'problem' });
    expect(alert).toMatchObject({ kind: 'crashing', status: 'fail', server: 'berth.test', message });
    expect(alert.logs.slice(-2)).toEqual(['<!channel> & @everyone ``` red', 'no ***']);
    const [slack, discord, ntfy, telegram] = await eventually(() =>
      Object.values(paths).map((path) => hook.at(path)[0] ?? expect.fail(path)),
    );
    const title = 'Problem: looping on berth.test';
    expect(JSON.parse(slack.body).text).toMatch(
      /^\*Problem: looping on berth.test\*\nIn looping[\s\S]*&lt;!channel&gt; &amp; @everyone ''' red\nno \*\*\*\n```$/,
    );
    expect(JSON.parse(discord.body)).toMatchObject({
      content: expect.stringContaining(`**${title}**\n${message}`),
      allowed_mentions: { parse: [] },
    });
    expect(ntfy).toMatchObject({
      headers: { title, priority: 'high' },
      body: expect.stringContaining(`${message}\n${alert.fix}`),
    });
    expect(JSON.parse(telegram.body)).toMatchObject({
      chat_id: '-7',
      text: expect.stringContaining(`${title}\n${message}`),
    });
    await eventually(() =>
      expect(mail.mails()).toMatchObject([
        {
          from: 'berth@example.com',
          to: ['ada+ops@example.com'],
          tls: true,
          subject: `${title}. ${message}`,
          text: expect.stringContaining(alert.fix),
        },
      ]),
    );

    await berth.ok('ps:scale looping worker=0');
    await hook.alert({ app: 'looping', event: 'resolved' });
    await eventually(() =>
      expect([mail.mails().length, ...Object.values(paths).map((path) => hook.at(path).length)]).toEqual([
        2, 2, 2, 2, 2,
      ]),
    );
    expect(hook.at('/topic')[1].headers.title).toBe('Resolved: looping on berth.test');
    mail.close();
  });

  test('a lack of memory, even once', async () => {
    await berth.ok('apps:create greedy');
    await berth.ok('resource:limit --memory 16m greedy');
    await berth.ok('ps:scale greedy worker=1');
    await berth.deployed(
      'greedy',
      dynoApp(
        `worker: ${UNTIL_GO}; sleep 2; test -e /fed && exec sleep 600; touch /fed; exec dd if=/dev/zero of=/dev/null bs=40M count=1`,
      ),
    );
    await berth.ok('enter greedy worker.1 touch /go');
    expect(await hook.alert({ app: 'greedy' })).toMatchObject({
      kind: 'out-of-memory',
      message: 'In greedy, worker.1 ran out of memory, and was started again.',
      fix: expect.stringContaining('resource:limit --process-type worker'),
    });
  });

  test('an automatic rollback', async () => {
    const repo = await berth.deployed('relapse', site('good'));
    await repo.pushed({
      Procfile: `web: httpd -p $PORT -h /www; ${UNTIL_GO}; sleep 3; echo gave up; exit 2`,
    });
    await berth.ok('enter relapse web.1 touch /go');
    expect(await hook.alert({ app: 'relapse', kind: 'rollback' })).toMatchObject({
      message: 'relapse kept crashing, and was rolled back to v1.',
      logs: expect.arrayContaining(['web.1: gave up']),
    });
    await repo.pushed({ Procfile: null });
    await hook.alert({ app: 'relapse', kind: 'rollback', event: 'resolved' });
  });

  test('a jump in 5xx after a release, which its rollback is not blamed for', async () => {
    await berth.deployed(
      'flaky',
      script(
        `require('http').createServer((request, response) => response.writeHead(process.env.BAD && request.url === '/cart' ? 500 : 200).end()).listen(process.env.PORT)`,
      ),
    );
    const visit = (count) => Promise.all(Array.from({ length: count }, () => berth.get('flaky', '/cart')));
    await visit(30);
    await berth.ok('config:set flaky BAD=1');
    while (hook.alerts({ app: 'flaky' }).length === 0) await Promise.all([visit(10), sleep(1000)]);
    expect(await hook.alert({ app: 'flaky' })).toMatchObject({
      kind: 'error-jump',
      message: expect.stringMatching(/^Since v2, flaky answers \d+% of its requests with a 5xx/),
      fix: expect.stringContaining('releases:rollback flaky'),
    });
    await Promise.all([visit(30), berth.ok('releases:rollback flaky')]);
    await hook.alert({ app: 'flaky', event: 'resolved' });
    expect(await problemsOf(berth, 'flaky')).toEqual([]);
  });

  test('a cron job that fails', async () => {
    const cron = [{ command: 'echo reporting; exit $CODE', schedule: '0 0 1 1 *' }];
    await berth.deployed('reports', {
      ...site('up'),
      'app.json': JSON.stringify({ cron, env: { CODE: '3' } }),
    });
    const [{ id }] = await berth.json('cron:list reports');
    await berth.ok(`cron:run --detach reports ${id}`);
    expect(await hook.alert({ app: 'reports' })).toMatchObject({
      kind: 'cron',
      message: expect.stringContaining('exited with code 3'),
      logs: ['reporting'],
      fix: expect.stringContaining(`cron:run reports ${id}`),
    });
    await berth.ok('config:set reports CODE=0');
    await berth.ok(`cron:run reports ${id}`);
    await hook.alert({ app: 'reports', event: 'resolved' });
    expect(await berth.json('cron:list reports')).toMatchObject([{ last_run: { exit_code: 0 } }]);
  });

  test('a certificate that will expire, and deploys where they are asked for', async () => {
    await berth.ok('apps:create lapsing');
    await berth.ok(`alerts:add --app lapsing --deploys --header 'X-Key: abc' news ${hook.url}/news`);
    const repo = await berth.deployed('lapsing', site('up'));
    await repo.commit(site('broken', 'RUN false'));
    await repo.refusedPush();
    await berth.ok('certs:add lapsing', {
      input: (await authority.issue(['lapsing.berth.test'], { to: 5 })).bundle,
    });
    expect(await problemsOf(berth, 'lapsing')).toMatchObject([{ kind: 'certificate', status: 'warn' }]);
    await hook.alert({ kind: 'certificate' }, '/news');
    expect(hook.alerts({}, '/news').map(({ kind }) => kind)).toEqual([
      'deployed',
      'deploy-failed',
      'certificate',
    ]);
    expect([hook.at('/news')[0].headers['x-key'], hook.alerts({ event: 'deploy' })]).toEqual(['abc', []]);
  });
});

test('alerts wait for a receiver that is away, through a kill, which is told of too', async () => {
  const own = await Berth.start();
  hook.answers.set('/away', 'never');
  await own.ok(`alerts:add --deploys away ${hook.url}/away`);
  await own.ok(`alerts:add --type heartbeat pulse ${hook.url}/pulse`);
  await own.ok('disk:set --global min-free-mb 0');
  const repo = await own.deployed('patient', site('one'));
  await eventually(() => expect(hook.refused.filter(({ path }) => path === '/away')).toHaveLength(1));
  await repo.pushed({ 'index.html': 'two' });
  await sleep(2500);
  await own.stop('SIGKILL');
  hook.answers.set('/away', [503, 'busy']);
  await own.start();
  await eventually(async () => expect(await own.ok('alerts:list')).toContain('answered 503: "busy"'));
  hook.answers.delete('/away');
  await hook.alert({ kind: 'unclean-restart' }, '/away');
  expect(hook.alerts({}, '/away').map(({ message }) => message.split(',')[0])).toEqual([
    'v1 of patient is live',
    'v2 of patient is live',
    'Berth crashed or was killed',
  ]);
  expect(hook.at('/pulse')[0].method).toBe('GET');
  await own.stop();
  await own.start();
  expect(await own.ok('status')).toMatch(
    /^=====> Nothing is wrong\n-----> Backups .*\n-----> Disk: .* free. Memory: .* free$/,
  );
  await own.dispose();
});

test('a disk that is full is told of, though nothing can be stored', async () => {
  const dataDir = join(scratchDir(), 'small');
  mkdirSync(dataDir);
  await succeed(run('mount', ['-t', 'tmpfs', '-o', 'size=16m', 'tmpfs', dataDir]));
  onTestFinished(() => run('umount', ['--lazy', dataDir]));
  const own = await Berth.start([], { dataDir });
  await own.ok('disk:set --global min-free-mb 1');
  await own.ok(`alerts:add disk ${hook.url}/disk`);
  expect(() => writeFileSync(join(dataDir, 'filler'), Buffer.alloc(16 * 2 ** 20))).toThrow('ENOSPC');
  expect(await own.refused('status')).toMatch(/FAIL +\d+ s +\S+ has 0 MB free/);
  expect(await hook.alert({ kind: 'disk' }, '/disk')).toMatchObject({
    app: null,
    fix: expect.stringContaining('disk:prune'),
  });
  rmSync(join(dataDir, 'filler'));
  await own.dispose();
});

test('a test says what each receiver answered, and no secret is shown', async () => {
  const [secret, plain] = ['/T0KEN-of-the-service', await startMailServer(BRIDGE)];
  onTestFinished(plain.close);
  await berth.ok('apps:create tested');
  hook.answers.set(secret, [404, `No hook at ${secret}`]);
  await berth.ok(`alerts:add --app tested gone ${hook.url}${secret}`);
  await berth.ok(
    `alerts:add --app tested bare smtp://ada:p%40ss%2Fword@${BRIDGE}:${plain.port} --to a@example.com`,
  );
  const printed = await berth.refused('alerts:test --app tested');
  expect(printed).toContain(`gone --app tested did not get it. ${hook.url} answered 404.`);
  expect([printed, plain.mails()]).toEqual([
    expect.stringMatching(/bare --app tested did not get it.*TLS/),
    [],
  ]);
  expect(await berth.ok('alerts:test all')).toContain('was sent to all');
  for (const [command, text] of [
    [`alerts:add ${hook.url}${secret} name`, 'The name comes first'],
    [`alerts:add ALL ${hook.url}${secret}`, 'The name all is taken'],
    ['alerts:add x hooks.example.com/x', 'not one URL'],
    ['alerts:add x smtp://mail.example.com', '--to you@example.com'],
    [`alerts:remove ${hook.url}${secret}`, 'None of the alerts'],
  ]) {
    const output = await berth.refused(command);
    expect([output, output.includes(secret)]).toEqual([expect.stringContaining(text), false]);
  }
  await berth.ok('apps:rename tested renamed-tested');
  const shown = await berth.ok('alerts:list renamed-tested');
  expect(shown).toContain('gone');
  expect([printed, shown, await berth.ok('events'), berth.log].join()).not.toMatch(/T0KEN|p%40ss|p@ss/);
});

test("a limited key has only its own apps' alerts, at public addresses", async () => {
  const key = await makeKey();
  await berth.ok('apps:create tenant');
  await berth.ok('ssh-keys:add --apps tenant tenant', { input: key.text });
  await berth.ok(`alerts:add --app tenant owners ${hook.url}/owners`);
  for (const command of [
    `alerts:add --app tenant x ${hook.url}/`,
    'alerts:add --app tenant x smtp://localhost --to a@example.com',
    'drains:add --app tenant x syslog://127.0.0.1:514',
  ])
    expect(await berth.refused(command, { key })).toContain('on a private network');
  for (const command of ['alerts:remove --app tenant owners', 'alerts:remove all', 'alerts:test all'])
    expect(await berth.refused(command, { key })).toContain("administrator's key");
  expect((await berth.ssh('alerts:test --app greedy', { key })).code).toBe(20);
  expect(JSON.parse(await berth.ok('alerts:list --format json', { key }))).toMatchObject([
    { name: 'owners' },
  ]);
  expect(JSON.parse(await berth.ok('status --format json', { key }))).toEqual({
    problems: [],
    unchecked: [],
  });
});
