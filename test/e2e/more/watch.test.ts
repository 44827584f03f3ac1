// A hang takes over a minute to be acted on, so all of these run side by side. simulation/watchdog.test.ts has the longer stories.
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { dynoApp, script } from '../../support/apps.ts';
import { Berth } from '../../support/berth.ts';
import { PROXIES } from '../../support/edge.ts';
import { eventually } from '../../support/processes.ts';
import { problemsOf, startHook } from '../../support/receivers.ts';

// Longer than it takes from a hang to a replacement.
const PATIENCE_MS = 85_000;

/** After GET /begin, `handler` gets each request. */
const changingApp = (handler) =>
  script(`let hasBegun = false;
    require('http').createServer((request, response) => {
      if (hasBegun) return (${handler})(request, response);
      hasBegun = request.url === '/begin';
      if (hasBegun) console.log('last words ' + process.env.API_TOKEN);
      response.end('up');
    }).listen(process.env.PORT);
    process.on('SIGTERM', () => process.exit());`);
const FROZEN = '() => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0)';

const servers = {};
let hook;
beforeAll(async () => {
  hook = await startHook();
  for (const proxy of PROXIES) {
    servers[proxy] = await Berth.start([], { proxy });
    await servers[proxy].ok(`alerts:add hook ${hook.url}/`);
  }
});
afterAll(async () => {
  await Promise.all(Object.values(servers).map((berth) => berth.dispose()));
  hook.close();
});

describe.concurrent('the watchdog', { timeout: 300_000 }, () => {
  test('replaces a hung container, keeps its output, and every report agrees meanwhile', async () => {
    const berth = servers.nginx;
    await berth.ok('apps:create frozen');
    await berth.ok('config:set frozen API_TOKEN=hunter2-secret');
    await berth.ok('tokens:set allow-http true');
    const headers = { authorization: `Bearer ${await berth.ok('tokens:create frozen')}` };
    await berth.deployed('frozen', changingApp(FROZEN));
    const [before] = await berth.containers('frozen');
    await berth.page('frozen', '/begin');

    const first = await hook.alert({ app: 'frozen', event: 'problem' });
    const message = 'In frozen, web.1 does not answer.';
    expect(first).toMatchObject({ kind: 'hung', status: 'fail', message, logs: ['last words ***'] });
    expect(first.fix).toBe(`See why with: ssh -p ${berth.sshPort} berth@berth.test logs frozen`);
    expect((await berth.get('berth', '/metrics', { headers })).body).toContain(
      'berth_problem{app="frozen",kind="hung",',
    );
    // These wait for the other apps' probes, and by then the container may have been replaced.
    for (const { output } of await Promise.all([berth.ssh('status'), berth.ssh('doctor apps')]))
      expect(output).toMatch(/In frozen, web.1 (?:does not answer|answered nothing)/);

    const last = await hook.alert({ app: 'frozen', event: 'resolved' });
    expect(last).toMatchObject({
      problem_id: first.problem_id,
      message: expect.stringContaining('was replaced'),
    });
    expect([
      await berth.page('frozen'),
      await problemsOf(berth, 'frozen'),
      hook.alerts({ app: 'frozen' }).length,
    ]).toEqual(['up', [], 2]);
    expect(await berth.containers('frozen')).toEqual([expect.not.stringMatching(before)]);
    expect(await berth.ok('logs frozen')).toContain('last words');
    expect(await berth.ok('events frozen')).toMatch(/berth: replace frozen web.1 answered nothing for \d+ s/);
  });

  async function isLeftAlone(berth, app, handler, meanwhile = () => sleep(PATIENCE_MS)) {
    await berth.deployed(app, changingApp(handler));
    const before = await berth.containers(app);
    await berth.page(app, '/begin');
    await meanwhile();
    expect(await berth.containers(app)).toEqual(before);
    return (await problemsOf(berth, app)).map(({ message }) => message);
  }

  test.each(PROXIES)('leaves alone an app that answers only its visitors, behind %s', async (proxy) => {
    const [berth, app] = [servers[proxy], `busy-${proxy}`];
    const handler = `(request, response) => request.headers['user-agent'] === 'berth-check' || response.end('served')`;
    const problems = await isLeftAlone(berth, app, handler, async () => {
      for (const until = Date.now() + PATIENCE_MS; Date.now() < until; await sleep(5000))
        expect(await berth.page(app)).toBe('served');
    });
    expect(problems).toEqual([expect.stringContaining('web.1 does not answer')]);
    expect(await berth.ok(`nginx:access-logs ${app} -n 1`)).toMatch(/"GET \/ HTTP\/1.1" 200 \d+ "-" "-"$/);
  });

  test('leaves alone an app whose pages wait for a database', async () => {
    const handler = `(request, response) => request.url === '/' || response.writeHead(404).end()`;
    expect(await isLeftAlone(servers.builtin, 'stuck-route', handler)).toEqual([
      expect.stringContaining('web.1 does not answer'),
    ]);
  });

  test('leaves alone an app that answers 500, and tells of it', async () => {
    expect(
      await isLeftAlone(servers.nginx, 'erring', '(_, response) => response.writeHead(500).end()'),
    ).toEqual(['In erring, web.1 answers 500.']);
    expect(hook.alerts({ app: 'erring' })).toMatchObject([{ kind: 'errors' }]);
  });

  test('sends no probe once it is turned off', async () => {
    const berth = servers.builtin;
    await berth.ok('apps:create unwatched');
    await berth.ok('checks:set unwatched watch off');
    await berth.deployed('unwatched', changingApp(`() => console.log('probed')`));
    await berth.page('unwatched', '/begin');
    await sleep(40_000);
    expect(await berth.ok('logs unwatched --grep probed')).toBe('');
    await berth.ok('ps:stop unwatched');
  });

  test.each(PROXIES)('neither keeps an app awake nor wakes it, behind %s', async (proxy) => {
    const [berth, app] = [servers[proxy], `drowsy-${proxy}`];
    await berth.deployed(app, changingApp(`(_, response) => response.end(console.log('probed'))`));
    await berth.page(app, '/begin');
    await berth.ok(`ps:set ${app} sleep-after 40s`);
    const status = () => berth.ok(`apps:report ${app} --app-status`);
    await sleep(40_000);
    await eventually(async () => expect(await status()).toBe('asleep'));
    await sleep(35_000);
    expect([await status(), await problemsOf(berth, app), await berth.ok(`logs ${app}`)]).toEqual([
      'asleep',
      [],
      expect.stringContaining('probed'),
    ]);
  });

  test("obeys a worker's liveness check", async () => {
    const berth = servers.builtin;
    const check = {
      type: 'liveness',
      name: 'beat',
      command: ['sh', '-c', '! test -e /stuck'],
      attempts: 2,
      wait: 2,
    };
    const json = {
      formation: { web: { quantity: 1 }, worker: { quantity: 1 } },
      healthchecks: { worker: [check] },
    };
    const repo = await berth.repo(
      'lively',
      dynoApp('worker: echo working; exec sleep 600', { 'app.json': JSON.stringify(json) }),
    );
    expect(await repo.pushed()).not.toContain('is not run');
    await berth.ok('enter lively worker.1 touch /stuck');
    expect(await hook.alert({ app: 'lively' })).toMatchObject({
      kind: 'unhealthy',
      message: expect.stringContaining('its liveness check "beat" (its command exited with code 1)'),
    });
    await hook.alert({ app: 'lively', event: 'resolved' });
    expect(await berth.ok('logs lively -q -p worker')).toBe('working\nworking');
  });
});
