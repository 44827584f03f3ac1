import { afterAll, beforeAll, describe, expect, test, vi } from 'vitest';
import { dynoApp, echoApp, site } from '../../support/apps.ts';
import { Berth } from '../../support/berth.ts';
import {
  listenersOf,
  MANAGER,
  REGISTRY,
  spreadOf,
  startCluster,
  useRegistry,
} from '../../support/cluster.ts';
import { askThrough, KINDS, notesApp } from '../../support/databases.ts';
import { docker, importStandIn, startEngine, stopEngine } from '../../support/engine.ts';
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
const settled = (app, count) =>
  eventually(async () => expect(await berth.containers(app)).toHaveLength(count), 90_000);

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
    const before = await berth.containers(app);
    await berth.stop('SIGKILL');
    expect(await berth.page(app)).toBe('two');
    await berth.start();
    await eventually(async () => expect(await berth.ok(`apps:report ${app} --app-status`)).toBe('serving'));
    expect(await berth.containers(app)).toEqual(before);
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
    await berth.ok(`ps:scale ${app} web=4`);
    await berth.ok(`releases:rollback ${app}`);
    await berth.ok(`ps:scale ${app} web=3`);
    await settled(app, 3);
    await berth.ok('cluster:drain node1');
    const { node1, node2, own } = await spreadOf(berth, app);
    expect([node1.length, node2.length + own.length, node2.length > 0]).toEqual([0, 3, true]);
    await berth.ok('cluster:activate node1');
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

  test('loses no GET when one node dies and the other is cut off, and its replicas come back', async () => {
    const stop = load({ method: 'GET', body: undefined });
    const [first, second] = cluster.workers;
    const allServe = (nodes) =>
      eventually(async () => {
        const spread = await counts(app);
        expect([spread.length, spread.reduce((a, b) => a + b), await listening(app)]).toEqual([nodes, 3, 3]);
      }, 150_000);
    await berth.ok(`ps:set ${app} restart-policy no`);
    await first.kill();
    await allServe(2);
    expect(await berth.ok(`events ${app}`)).toContain('was lost with its node');
    await eventually(
      async () => expect(await berth.refused('status')).toContain('The node node1 is down'),
      60_000,
    );
    await second.plug(false);
    await allServe(1);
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

test('a registry that refuses fails a push and says what to type, and a replica comes back without it', async () => {
  await berth.ok(`registry:logout ${REGISTRY.host}`);
  await berth.ok('scheduler:set early selected swarm');
  expect(await (await berth.repo('early', site('page'))).refusedPush()).toContain(
    `registry:login --password-stdin ${REGISTRY.host}`,
  );
  await berth.ok('registry:set wide image-repo never/pushed');
  await berth.ok('ps:set wide restart-policy');
  await berth.get('wide', '/exit', { method: 'POST' });
  await eventually(async () => {
    expect(await berth.ok('events wide')).toContain('runs on this server until the next ps:restart');
    expect([await listening('wide'), await counts('wide')]).toEqual([3, [2]]);
  }, 90_000);
});
