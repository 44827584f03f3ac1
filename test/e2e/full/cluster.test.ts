import { once } from 'node:events';
import { request } from 'node:http';
import { text } from 'node:stream/consumers';
import { afterAll, beforeAll, describe, expect, test, vi } from 'vitest';
import { dynoApp, echoApp, script, site } from '../../support/apps.ts';
import { Berth, claimPort } from '../../support/berth.ts';
import {
  listenersOf,
  MANAGER,
  REGISTRY,
  servicesOf,
  spreadOf,
  startCluster,
  turnIntoRelays,
  useRegistry,
} from '../../support/cluster.ts';
import { askThrough, KINDS, notesApp } from '../../support/databases.ts';
import { docker, importStandIn, lines, startEngine, stopEngine } from '../../support/engine.ts';
import { steadyLoad } from '../../support/http.ts';
import { eventually, run, succeed } from '../../support/processes.ts';

vi.setConfig({ testTimeout: 400_000, hookTimeout: 300_000 });

let berth;
let cluster;
beforeAll(async () => {
  berth = await Berth.start([], { proxy: 'nginx' });
  await berth.ok('apps:create early');
  expect(await berth.refused('scheduler:set early selected swarm')).toContain('cluster:init');
  cluster = await startCluster(berth);
  expect(await berth.refused('scheduler:set early selected swarm')).toContain('registry:set');
  await useRegistry(berth);
});
afterAll(async () => {
  try {
    await berth.dispose();
    await eventually(async () => expect(await docker('service', 'ls', '--quiet')).toBe(''));
  } finally {
    await cluster.stop();
  }
});

const counts = async (app) => Object.values<any>(await spreadOf(berth, app)).map((dynos) => dynos.length);
const listening = (app) => listenersOf(berth, app);
/** Only `count` containers are left of it, or one service of that many. */
const settled = (app, count) =>
  eventually(async () => {
    const services = (await servicesOf(app)).map((line) => line.split(' ')[1]);
    const left = [...services, ...(await berth.containers(app)).map(() => 'local')];
    expect([[`${count}/${count}`], Array(count).fill('local')]).toContainEqual(left);
  }, 90_000);
const tasksOn = async (worker) => lines(await succeed(worker.docker('ps', '--quiet')));
const envOf = async (app, more = {}) =>
  Object.fromEntries(JSON.parse((await berth.get(app, '/env', more)).body));

/** Asks until `count` different replicas have answered. */
async function allAnswer(app, count, ms = 20_000) {
  const seen = new Set();
  await eventually(async () => expect(seen.add((await envOf(app)).DYNO).size).toBe(count), ms);
  return [...seen].sort();
}

/** Uploads that stay in flight, enough for each replica to have one. Returns the function that ends them. */
function slowUploads(app) {
  const options = {
    port: berth.httpPort,
    method: 'POST',
    path: '/digest',
    headers: { host: `${app}.berth.test` },
  };
  const uploads = Array.from({ length: 20 }, () => request({ ...options, host: '127.0.0.1', agent: false }));
  const answers = uploads.map(async (upload) => {
    upload.write('part');
    const [response] = await once(upload, 'response');
    return (await text(response)) && response.statusCode;
  });
  return async () => {
    for (const upload of uploads) upload.end();
    expect(await Promise.all(answers)).toEqual(uploads.map(() => 200));
  };
}

describe.each(['docker-local', 'swarm'])('with %s', (scheduler) => {
  const app = `same-${scheduler}`;
  let repo;
  beforeAll(async () => {
    await berth.ok(`apps:create ${app}`);
    await berth.ok(`scheduler:set ${app} selected ${scheduler}`);
  });

  test('a push runs its release command, and its processes get the config as it is', async () => {
    await berth.ok(`config:set ${app} 'V={{.Service.Name}} {{ $x'`);
    await berth.ok(`ps:scale ${app} web=3 worker=1`);
    repo = await berth.repo(app, dynoApp('release: echo migrated\nworker: echo working; exec sleep 1000'));
    expect(await repo.pushed()).toContain('migrated');
    expect(await berth.page(app, '/env')).toContain('V={{.Service.Name}} {{ $x');
    const seen = new Set();
    await eventually(async () =>
      expect(seen.add(await berth.page(app))).toEqual(new Set(['web.1', 'web.2', 'web.3'])),
    );
    const logs = await berth.ok(`logs ${app}`);
    for (const dyno of ['web.1', 'web.2', 'web.3', 'worker.1']) expect(logs).toContain(`app[${dyno}]:`);
    expect(await berth.ssh(`run ${app} 'echo $V; exit 3'`)).toMatchObject({
      code: 3,
      stdout: '{{.Service.Name}} {{ $x\n',
    });
    await berth.ok(`ps:scale ${app} web=1 worker=0`);
  });

  test('a release that fails says why, and the old one serves', async () => {
    await repo.commit({ Procfile: 'web: echo broken; exit 7' });
    expect(await repo.refusedPush()).toMatch(/broken[\s\S]*exited with code 7[\s\S]*v1 is still serving/);
    expect([await berth.page(app), await berth.ok(`logs:failed ${app}`)]).toEqual([
      'web.1',
      expect.stringContaining('broken'),
    ]);
    await settled(app, 1);
  });

  test('a tail follows a deploy, and a crash, a stop and a restart of the daemon are got over', async () => {
    await berth.ok(`ps:set ${app} auto-rollback false`);
    const tail = berth.startSsh(`logs ${app} -t`);
    await repo.pushed({ ...echoApp('two'), Procfile: null });
    await berth.get(app, '/say?line=spoken');
    await tail.until(/two is listening[\s\S]*spoken/);
    tail.signal('SIGINT');
    await berth.get(app, '/exit', { method: 'POST' });
    await eventually(async () =>
      expect(await berth.ok(`events ${app}`)).toContain('web.1 exited with code 3'),
    );
    await eventually(async () => expect(await berth.page(app)).toBe('two'), 60_000);
    expect(await berth.ok(`logs ${app}`)).toContain('spoken');
    await berth.ok(`ps:stop ${app}`);
    expect([(await berth.get(app)).status, await berth.ok(`logs ${app}`)]).toEqual([
      503,
      expect.stringContaining('two is listening'),
    ]);
    await berth.ok(`ps:start ${app}`);
    await settled(app, 1);
    const running = async () => [
      await berth.containers(app),
      await berth.ok(`ps:report ${app} --status-web.1`),
    ];
    const before = await running();
    await berth.stop('SIGKILL');
    expect(await berth.page(app)).toBe('two');
    await berth.start();
    await eventually(async () => expect(await berth.ok(`apps:report ${app} --app-status`)).toBe('serving'));
    expect(await running()).toEqual(before);
    await berth.ok(`apps:destroy --force ${app}`);
  });
});

test('a database stays here and is reached from every node, and an app with storage stays and says so', async () => {
  const redis = KINDS.find(({ kind }) => kind === 'redis');
  await importStandIn(redis.image);
  await berth.ok('redis:create counted');
  await berth.deployed('far', notesApp(redis));
  await berth.ok('redis:link counted far');
  await berth.ok('ps:scale far web=3');
  await berth.ok('scheduler:set far selected swarm');
  expect(await counts('far')).toEqual([1, 1, 1]);
  for (let count = 1; count <= 15; count++)
    expect(await askThrough(berth, 'far', redis.write('x'))).toBe(`${count}`);
  await berth.ok('storage:mount far far-files:/files');
  expect(await berth.ok('ps:restart far')).toContain('stays on this server, since its storage is here');
  await eventually(async () => expect(await counts('far')).toEqual([0, 0, 0]), 90_000);
  await berth.ok('apps:destroy --force far');
});

test('replicas from before the gateway are taken over with no failed request', async () => {
  await berth.deployed('older', echoApp('kept'));
  await berth.ok('ps:scale older web=2');
  await berth.ok('scheduler:set --global selected swarm');
  await berth.ok('proxy:build-config');
  await berth.stop('SIGKILL');
  await turnIntoRelays(berth, 'older');
  const stop = steadyLoad(berth.httpPort, 'older.berth.test', 8, 200_000);
  await berth.start();
  await eventually(
    async () => expect(await servicesOf('older')).toEqual([expect.stringMatching(/2\/2$/)]),
    90_000,
  );
  await settled('older', 2);
  expect(await stop()).toMatchObject({ failures: [], bodies: new Set(['kept']) });
  await berth.ok('scheduler:set older selected swarm');
  await berth.ok('scheduler:set --global selected');
});

test('a worker that keeps failing stays down when its restart policy says so', async () => {
  await berth.ok('apps:create failing');
  await berth.ok('scheduler:set failing selected swarm');
  await berth.ok('ps:set failing restart-policy on-failure:2');
  await berth.ok('ps:set failing auto-rollback false');
  await berth.ok('ps:scale failing web=0 worker=1');
  await berth.deployed('failing', dynoApp('worker: echo begun; sleep 4; exit 5'));
  await eventually(
    async () => expect(await berth.ok('events failing')).toContain('so it stays down'),
    90_000,
  );
  expect([await servicesOf('failing'), (await berth.ok('logs failing')).match(/begun/g).length]).toEqual([
    [expect.stringMatching(/ 0\/1$/)],
    3,
  ]);
  await berth.ok('apps:destroy --force failing');
});

test('an app sleeps and wakes, stops first, and has a replica that fails its liveness check replaced', async () => {
  const app = 'older';
  const [service] = await servicesOf(app);
  await berth.ok(`ps:set ${app} sleep-after 2s`);
  await eventually(
    async () => expect(await servicesOf(app)).toEqual([service.replace('2/2', '0/0')]),
    60_000,
  );
  await berth.ok(`ps:set ${app} sleep-after 1h`);
  expect(await berth.page(app)).toBe('kept');
  await eventually(async () => expect([await servicesOf(app), await listening(app)]).toEqual([[service], 2]));
  expect(await berth.ok(`events ${app}`)).not.toContain('crash');

  await berth.ok(`checks:disable ${app}`);
  const stop = steadyLoad(berth.httpPort, `${app}.berth.test`, 4, 200_000);
  expect(await berth.ok(`ps:restart ${app}`)).toContain('Stopping web.1, web.2 first');
  expect((await stop()).failures).toEqual([]);
  await berth.ok(`apps:destroy --force ${app}`);

  await berth.ok('apps:create ailing');
  await berth.ok('scheduler:set ailing selected swarm');
  const well = { type: 'liveness', name: 'well', path: '/', attempts: 2, wait: 1 };
  const healthchecks = { web: [well, { type: 'liveness', command: ['node', '--version'], wait: 60 }] };
  const ailing = await berth.repo('ailing', {
    ...script(`let status = 200;
      require('http').createServer(({ url }, response) => response.writeHead(url === '/ail' ? (status = 500) : status).end()).listen(process.env.PORT);`),
    'app.json': JSON.stringify({ healthchecks }),
  });
  expect(await ailing.pushed()).toContain('A liveness check that is a command is not run on other nodes');
  expect((await berth.get('ailing', '/ail')).status).toBe(500);
  await eventually(async () => expect((await berth.get('ailing')).status).toBe(200), 60_000);
  expect(await berth.ok('events ailing')).toContain('replacing it');
  await berth.ok('apps:destroy --force ailing');
});

describe('an app of three replicas', () => {
  const app = 'wide';
  const load = (more = {}) => steadyLoad(berth.httpPort, `${app}.berth.test`, 8, 350_000, more);
  let repo;

  test('moves in, is deployed, scaled, rolled back and drained, and moves back, with no failed request', async () => {
    repo = await berth.deployed(app, echoApp('one'));
    await berth.ok(`ps:scale ${app} web=3`);
    await berth.ok('proxy:build-config');
    const stop = load();
    expect(await berth.ok(`scheduler:set ${app} selected swarm`)).toContain(
      `Pushing the image to ${REGISTRY.host}/berth/${app}`,
    );
    expect(await counts(app)).toEqual([1, 1, 1]);
    await repo.pushed({ 'version.txt': 'two' });
    await berth.ok(`releases:rollback ${app}`);
    await settled(app, 3);
    const running = async () => [await servicesOf(app), ...(await Promise.all(cluster.workers.map(tasksOn)))];
    const before = await running();
    await berth.ok(`ps:scale ${app} web=6`);
    expect(await allAnswer(app, 6)).toEqual([1, 2, 3, 4, 5, 6].map((index) => `web.${index}`));
    const endUploads = slowUploads(app);
    await berth.ok(`ps:scale ${app} web=3`);
    // Longer than Swarm would have waited.
    await new Promise((resolve) => setTimeout(resolve, 5000));
    await endUploads();
    await settled(app, 3);
    await eventually(async () => expect(await running()).toEqual(before));
    expect(await allAnswer(app, 3)).toEqual(['web.1', 'web.2', 'web.3']);
    await berth.ok('cluster:drain node1');
    const { node1, node2, own } = await spreadOf(berth, app);
    expect([node1.length, node2.length + own.length, node2.length > 0]).toEqual([0, 3, true]);
    await berth.ok('cluster:activate node1');
    // With a node empty, Swarm would not undo this by stopping the newest, so there is a new service.
    await berth.ok(`ps:scale ${app} web=5`);
    await settled(app, 5);
    expect((await counts(app)).sort()).toEqual([1, 2, 2]);
    await berth.ok(`ps:scale ${app} web=3`);
    await settled(app, 3);
    expect(await allAnswer(app, 3)).toEqual(['web.1', 'web.2', 'web.3']);
    expect(await berth.refused(`ps:scale ${app} web=49`)).toContain('at most 48');
    const { id: ownId } = (await berth.json('cluster:nodes')).find(({ is_berth }) => is_berth);
    await berth.ok(`cluster:drain ${ownId}`);
    await berth.ok(`ps:restart ${app}`);
    await settled(app, 3);
    expect((await spreadOf(berth, app)).own).toEqual([]);
    await berth.ok(`cluster:activate ${ownId}`);
    await berth.ok(`scheduler:set ${app} selected`);
    await eventually(async () => expect(await counts(app)).toEqual([0, 0, 0]), 90_000);
    await berth.ok(`scheduler:set ${app} selected swarm`);
    await settled(app, 3);
    expect(await counts(app), await berth.ok('cluster:nodes')).toEqual([1, 1, 1]);
    expect(await stop()).toMatchObject({ failures: [], bodies: new Set(['one', 'two']) });
  });

  test('runs by digest with no port open on a node, and cannot be entered there', async () => {
    const [worker] = cluster.workers;
    const [task] = JSON.parse(
      await succeed(worker.docker('inspect', await succeed(worker.docker('ps', '--quiet')))),
    );
    expect([task.Config.Image, task.HostConfig.PortBindings]).toEqual([
      expect.stringMatching(/\/berth\/wide@sha256:/),
      {},
    ]);
    const { node1, own } = await spreadOf(berth, app);
    expect(await berth.refused(`enter ${node1[0].replace('/', ' ')} true`)).toMatch(
      /runs on node1[\s\S]*docker exec -it \w{12}/,
    );
    expect(await berth.ok(`enter ${own[0].replace('/', ' ')} cat version.txt`)).toBe('one');
    expect(berth.log).not.toContain(REGISTRY.password);
  });

  test('leaves no old image on the other nodes, and says whether its traffic is encrypted', async () => {
    const imagesOn = async (worker) =>
      lines(await succeed(worker.docker('images', '--digests', '--format', '{{.Repository}}@{{.Digest}}')));
    const [worker] = cluster.workers;
    const live = await succeed(
      worker.docker('inspect', '--format', '{{.Config.Image}}', ...(await tasksOn(worker))),
    );
    const old = (await imagesOn(worker)).filter((image) => image !== live);
    expect(old).toContainEqual(expect.stringContaining('/berth/wide@'));
    expect(old).toContainEqual(expect.stringContaining('/berth/far@'));
    expect(await berth.ok('cluster:prune')).toMatch(/Pruned node1/);
    const left = await imagesOn(worker);
    expect([left.includes(live), left.filter((image) => old.includes(image))]).toEqual([true, []]);

    const canEncrypt = (await berth.ok('cluster:init')).includes('IP protocol 50');
    const overlays = await docker('network', 'ls', '--quiet', '--filter', `label=berth.overlay-of=${app}`);
    const [{ Options }] = JSON.parse(await docker('network', 'inspect', overlays));
    const said = (await berth.json('cluster:nodes')).map(({ encrypted }) => encrypted);
    expect([...said, 'encrypted' in Options]).toEqual(Array(4).fill(canEncrypt));
    expect((await berth.ssh(`scheduler:set ${app} encrypt true`)).code).toBe(canEncrypt ? 0 : 1);
  });

  test('keeps a visitor with one replica, takes TCP, passes its deployed tests, and is closed to other apps', async () => {
    const port = claimPort();
    await berth.ok(`ports:add ${app} tcp:${port}:3000`);
    const verify = {
      home: `node -e "fetch(process.env.BERTH_URL).then((got) => process.exit(got.ok ? 0 : 1))"`,
    };
    expect(
      await repo.pushed({ 'version.txt': 'one', 'app.json': JSON.stringify({ berth: { verify } }) }),
    ).toContain('Verified: home');
    expect(await succeed(run('curl', ['--silent', `127.0.0.1:${port}`]))).toBe('one');
    await berth.ok(`ports:clear ${app}`);
    await repo.pushed({ 'app.json': null });
    await berth.ok(`nginx:set ${app} sticky-sessions true`);
    await berth.ok('proxy:build-config');
    const cookie = (await berth.get(app)).headers['set-cookie'][0].split(';')[0];
    const visits = await Promise.all(Array.from({ length: 20 }, () => envOf(app, { headers: { cookie } })));
    expect(new Set(visits.map(({ DYNO }) => DYNO)).size).toBe(1);
    await berth.ok(`nginx:set ${app} sticky-sessions`);

    const [listener] = (await berth.ok(`network:report ${app} --network-web-listeners`)).split(' ');
    expect(await succeed(run('curl', ['--silent', listener]))).toBe('one');
    const call = `node -e "fetch('http://${listener}', { signal: AbortSignal.timeout(2000) }).catch(() => console.log('closed')).finally(process.exit)"`;
    await settled(app, 3);
    const { own } = await spreadOf(berth, app);
    expect(await berth.ok(`run ${app} ${call}`)).toBe('closed');
    expect(await berth.ok(`enter ${own[0].replace('/', ' ')} ${call}`)).toBe('closed');
  });

  test('comes back after a restart of this engine, and its tasks on other nodes run on', async () => {
    const elsewhere = () => Promise.all(cluster.workers.map((each) => succeed(each.docker('ps', '--quiet'))));
    const before = await elsewhere();
    await stopEngine();
    await startEngine();
    await eventually(async () => {
      expect([await listening(app), await counts(app)]).toEqual([3, [1, 1, 1]]);
      for (let request = 0; request < 20; request++) expect(await berth.page(app)).toBe('one');
    }, 150_000);
    expect(await elsewhere()).toEqual(before);
  });

  test('is deployed past a node that cannot reach the registry', async () => {
    const rule = ['OUTPUT', '--protocol', 'tcp', '--dport', '5066', '--jump', 'REJECT'];
    await succeed(run(...cluster.workers[0].inside('iptables', '--insert', ...rule)));
    await repo.pushed({ 'other.txt': 'new' });
    await settled(app, 3);
    expect((await spreadOf(berth, app)).node1).toEqual([]);
    await succeed(run(...cluster.workers[0].inside('iptables', '--delete', ...rule)));
    await berth.ok(`ps:restart ${app}`);
    await settled(app, 3);
    expect(await counts(app)).toEqual([1, 1, 1]);
  });

  test('with the daemon stopped, a killed task and a killed node are replaced, and no GET fails', async () => {
    const [first, second] = cluster.workers;
    await berth.ok('proxy:build-config');
    await berth.stop('SIGKILL');
    const stop = load({ method: 'GET', body: undefined });
    /** Something is said through the app's address, and the container's own log has it. */
    const getsTraffic = (read) =>
      eventually(async () => {
        await berth.get(app, '/say?line=heard');
        expect(await read()).toContain('heard');
      }, 90_000);
    const [killed] = await tasksOn(second);
    await succeed(second.docker('kill', killed));
    await getsTraffic(async () => succeed(second.docker('logs', (await tasksOn(second))[0])));
    const own = async () => lines(await docker('ps', '--quiet', '--filter', `name=${app}-web`));
    const before = [...(await own()), ...(await tasksOn(second))];
    await first.kill();
    await getsTraffic(async () => {
      const [here, there] = [await own(), await tasksOn(second)].map((ids) =>
        ids.find((id) => !before.includes(id)),
      );
      return here ? docker('logs', here) : succeed(second.docker('logs', there));
    });
    expect(await allAnswer(app, 3)).toEqual(['web.1', 'web.2', 'web.3']);
    expect((await stop()).failures).toEqual([]);
    await berth.start();
    await eventually(async () => expect(await listening(app)).toBe(3));
  });

  test('loses no GET when the other is cut off, and its replicas come back whatever the restart policy', async () => {
    const stop = load({ method: 'GET', body: undefined });
    const [, second] = cluster.workers;
    const allServe = (nodes) =>
      eventually(async () => {
        const spread = await counts(app);
        expect([spread.length, spread.reduce((a, b) => a + b), await listening(app)]).toEqual([nodes, 3, 3]);
      }, 150_000);
    await berth.ok(`ps:set ${app} restart-policy no`);
    await berth.ok(`ps:restart ${app}`);
    await allServe(2);
    await eventually(
      async () => expect(await berth.refused('status')).toContain('The node node1 is down'),
      60_000,
    );
    await second.plug(false);
    await allServe(1);
    expect(await berth.ok(`events ${app}`)).toContain('was lost with its node');
    expect(await berth.ok(`logs ${app}`)).toContain('is listening');
    await repo.pushed({ 'version.txt': 'three' });
    expect((await stop()).failures).toEqual([]);

    await second.plug(true);
    await eventually(
      async () =>
        expect([await counts(app), await succeed(second.docker('ps', '--quiet'))]).toEqual([[3, 0], '']),
      150_000,
    );
    await berth.ok('cluster:remove node1');
  });
});

test('with the cluster gone, as on a new server, its apps run here', async () => {
  await docker('swarm', 'leave', '--force');
  await eventually(async () => {
    expect(await berth.ok('scheduler:report wide --scheduler-stays-here')).toBe('there is no cluster');
    expect(await listening('wide')).toBe(3);
    expect(await berth.ok('enter wide web.3 cat version.txt')).toBe('three');
  }, 90_000);
  await berth.ok(`cluster:init ${MANAGER}`);
  await berth.ok('ps:restart wide');
  expect([await berth.page('wide'), await counts('wide')]).toEqual(['three', [3]]);
});

test('a registry that refuses fails a push and says what to type, and replicas come back without it', async () => {
  await berth.ok(`registry:logout ${REGISTRY.host}`);
  await berth.ok('scheduler:set early selected swarm');
  expect(await (await berth.repo('early', site('page'))).refusedPush()).toContain(
    `registry:login --password-stdin ${REGISTRY.host}`,
  );
  await docker('service', 'rm', (await servicesOf('wide'))[0].split(' ')[0]);
  await eventually(async () => {
    expect(await berth.ok('events wide')).toContain('runs on this server until the next ps:restart');
    expect([await listening('wide'), await counts('wide')]).toEqual([3, [0]]);
  }, 90_000);
});
