// Each report of health, against the broken state that it claims to detect.
import { once } from 'node:events';
import { mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:https';
import { connect, createServer as createTcpServer } from 'node:net';
import { join } from 'node:path';
import Sqlite from 'better-sqlite3';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { parseCertificate } from '../../../src/model/certificate.ts';
import { dynoApp, script, site, UNTIL_GO } from '../../support/apps.ts';
import { Berth, claimPort, scratchDir } from '../../support/berth.ts';
import { makeAuthority } from '../../support/certificates.ts';
import { PROXIES } from '../../support/edge.ts';
import { inspect } from '../../support/engine.ts';
import { ownBerth } from '../../support/own-berth.ts';
import { eventually, run, succeed } from '../../support/processes.ts';

let berth;
beforeAll(async () => {
  berth = await Berth.start();
});
afterAll(() => berth.dispose());

async function withStore(own, change, env = {}) {
  await own.stop();
  const db = new Sqlite(join(own.dataDir, 'berth.db'));
  change(db);
  db.close();
  await own.start([], env);
}

test('a push fails if web dies while a slower check runs', async () => {
  const repo = await berth.deployed('short-lived', site('old'));
  await repo.commit({
    Procfile: 'web: httpd -p $PORT -h /www; sleep 2; exit 3',
    'app.json': JSON.stringify({ berth: { verify: 'sleep 5' } }),
    'index.html': 'new',
  });
  expect(await repo.refusedPush()).toContain('web.1 passed its check, and then exited with code 3');
  expect(await berth.page('short-lived')).toBe('old');
});

test('a worker that is dead or keeps crashing fails doctor and checks:run', async () => {
  await berth.ok('apps:create ailing');
  for (const command of ['ps:scale ailing worker=1', 'ps:set ailing restart-policy no'])
    await berth.ok(command);
  await berth.deployed('ailing', dynoApp(`worker: ${UNTIL_GO}; sleep 2; exit 4`));
  await berth.ok('enter ailing worker.1 touch /go');
  await eventually(async () =>
    expect(await berth.refused('doctor apps')).toContain('worker.1 exited with code 4'),
  );
  expect(await berth.refused('checks:run ailing')).toContain('Not running: worker.1');
  await berth.ok('ps:set ailing restart-policy always');
  await berth.ok('ps:restart ailing');
  await berth.ok('enter ailing worker.1 touch /go');
  await eventually(async () =>
    expect(await berth.refused('doctor apps')).toContain('worker.1 keeps crashing'),
  );
  await berth.ok('ps:stop ailing');
  await berth.ok('doctor apps');
});

test('a web process that runs and no longer serves fails doctor, and ps:start replaces it', async () => {
  const source = `let status = 200;
    const server = require('http').createServer((request, response) => {
      if (request.url === '/fail') status = 500;
      if (request.url === '/close') server.close();
      response.writeHead(status).end('up');
    }).listen(process.env.PORT);
    setInterval(() => {}, 1000);`;
  await berth.deployed('deaf', script(source));
  await berth.get('deaf', '/fail');
  expect(await berth.refused('doctor apps')).toContain('In deaf, web.1 answers 500');
  await berth.get('deaf', '/close');
  expect(await berth.refused('doctor apps')).toContain('web.1 has stopped listening');
  await berth.ok('ps:start deaf');
  expect(await berth.page('deaf')).toBe('up');
});

test('checks:run fails on a HEALTHCHECK that has stopped passing', async () => {
  await berth.deployed('checked', site('up', 'HEALTHCHECK --interval=1s --retries=1 CMD test ! -e /sick'));
  await berth.ok('checks:run checked');
  await berth.ok('enter checked web touch /sick');
  expect(await berth.refused('checks:run checked')).toContain("no longer passes the image's HEALTHCHECK");
});

test("a preview has its app's limits, and each container the same limit on open files", async () => {
  const repo = await berth.deployed('bounded', site('one'));
  await berth.ok('ps:set bounded max-processes 99');
  await berth.ok('previews:enable bounded');
  await succeed(repo.push('HEAD:refs/heads/x'));
  const [id] = await berth.containers('bounded--x');
  expect((await inspect(id)).HostConfig.PidsLimit).toBe(99);
  const most = Math.min(65_536, Number(await succeed(run('sh', ['-c', 'ulimit -Hn']))));
  expect(await berth.ok("run bounded 'ulimit -Sn; ulimit -Hn'")).toBe(`${most}\n${most}`);
});

describe('a background job that fails shows in doctor, and is tried again', () => {
  test('a wake on a full disk', async () => {
    const dataDir = join(scratchDir(), 'small');
    mkdirSync(dataDir);
    await succeed(run('mount', ['-t', 'tmpfs', '-o', 'size=16m', 'tmpfs', dataDir]));
    onTestFinished(() => run('umount', ['--lazy', dataDir]));
    const small = await ownBerth([], { dataDir });
    await small.ok('disk:set --global min-free-mb 0');
    await small.deployed('dozing', site('awake'));
    await small.ok('ps:set dozing sleep-after 1s');
    await eventually(async () => expect(await small.ok('apps:report dozing --app-status')).toBe('asleep'));
    // A restart empties SQLite's log, which could otherwise take the change with no new space.
    await withStore(small, () => {});
    expect(() => writeFileSync(join(dataDir, 'filler'), Buffer.alloc(16 * 2 ** 20))).toThrow('ENOSPC');
    const page = small.page('dozing');
    await eventually(async () =>
      expect(await small.refused('doctor jobs')).toContain("Waking dozing failed: The server's disk is full"),
    );
    rmSync(join(dataDir, 'filler'));
    expect(await page).toBe('awake');
    // Other jobs may have met the full disk too, and each recovers at its own next run.
    await eventually(() => small.ok('doctor jobs'), 60_000);
  });

  test('a port of ports:add that something else has taken', async () => {
    const [own, port] = [await ownBerth(), claimPort()];
    await own.ok('apps:create ported');
    await own.ok(`ports:add ported http:${port}:5000`);
    await own.stop();
    const squatter = createTcpServer().listen(port, '127.0.0.1');
    await own.start();
    expect(await own.refused('doctor jobs')).toContain(`cannot listen on port ${port}`);
    squatter.close();
    await eventually(() => own.ok('doctor jobs'), 60_000);
  });
});

test("doctor names the ports that the server's firewall closes", async () => {
  const own = await ownBerth(['--bind', '0.0.0.0']);
  expect(await own.ok('doctor firewall')).toMatch(/^ok/);
  const rule = ['INPUT', '!', '-i', 'lo', '-p', 'tcp', '--dport', String(own.httpPort), '-j', 'DROP'];
  await succeed(run('iptables', ['-I', ...rule]));
  onTestFinished(() => run('iptables', ['-D', ...rule]));
  expect(await own.ok('doctor firewall')).toMatch(
    new RegExp(`WARN.*closes port ${own.httpPort},.*\n.*--dports ${own.httpPort} -j ACCEPT`),
  );
});

test('doctor fails with no key that can log in', async () => {
  const own = await ownBerth();
  await succeed(own.local(['ssh-keys:remove', '--force', 'admin']));
  expect(await own.local(['doctor', 'keys'])).toMatchObject({
    code: 1,
    stdout: expect.stringContaining('No key can log in'),
  });
});

test.each(PROXIES)('with %s, the kernel asks a silent client whether it is still there', async (proxy) => {
  const own = await ownBerth([], { proxy });
  const client = connect(own.httpPort, '127.0.0.1');
  onTestFinished(() => void client.destroy());
  client.write('GET / HTTP/1.1\r\nHost: a\r\n\r\n');
  await once(client, 'data');
  const filter = `sport = :${own.httpPort} and dport = :${client.localPort}`;
  await eventually(async () =>
    expect(await succeed(run('ss', ['-Htno', filter]))).toMatch(/timer:\(keepalive,(?:1min|5\d)/),
  );
});

describe('certificates', () => {
  // Berth looks at DNS first only for Let's Encrypt's own servers. This proxy refuses, so none is ever reached.
  const env = { HTTPS_PROXY: 'http://127.0.0.1:1' };
  const problemOf = async (own, app) =>
    (await own.json('letsencrypt:list')).find((each) => each.app === app).problem;

  test("an authority that cannot be reached is named, and Berth's look at DNS stops neither --force nor a renewal", async () => {
    const own = await ownBerth([], {}, env);
    for (const command of ['apps:create unready', 'letsencrypt:set unready email ops@example.com'])
      await own.ok(command);
    expect(await own.refused('letsencrypt:enable unready')).toContain('DNS has no address');
    expect(await own.refused('letsencrypt:enable --force unready')).toMatch(
      /cannot be reached: .*ECONNREFUSED/,
    );

    const { bundle } = await (await makeAuthority(scratchDir())).issue(['unready.berth.test']);
    const certificate = {
      ...parseCertificate(bundle, Date.now()),
      notBefore: 0,
      notAfter: Date.now() + 86_400_000,
    };
    const issued = JSON.stringify({ certificate, server: 'https://acme-v02.api.letsencrypt.org/directory' });
    await withStore(
      own,
      (db) => db.prepare('UPDATE acme_hostnames SET issued = ?, setback = NULL').run(issued),
      env,
    );
    await eventually(async () => expect(await problemOf(own, 'unready')).toContain('cannot be reached'));
  });

  test("previews leave half of a week's certificates to apps", async () => {
    const own = await ownBerth([], {}, env);
    const repo = await own.deployed('crowded', site('one'));
    await own.ok('previews:enable crowded');
    const times = JSON.stringify(Array.from({ length: 25 }, (_, at) => Date.now() - at));
    await withStore(
      own,
      (db) => db.prepare('INSERT INTO preview_certificates SELECT value FROM json_each(?)').run(times),
      env,
    );
    await own.ok('letsencrypt:set crowded email ops@example.com');
    await succeed(repo.push('HEAD:refs/heads/x'));
    expect(await own.refused('letsencrypt:enable --force crowded--x')).toContain(
      'at most 25 certificates a week',
    );
    expect(await own.refused('letsencrypt:enable --force crowded')).toContain('cannot be reached');
  });

  test("an authority's Retry-After is obeyed", async () => {
    const authority = await makeAuthority(scratchDir());
    const { chainPath, keyPath } = await authority.issue(['localhost']);
    let requests = 0;
    const server = createServer(
      { cert: readFileSync(chainPath), key: readFileSync(keyPath) },
      (_request, response) => {
        requests++;
        response.writeHead(503, { 'retry-after': '7200' }).end();
      },
    ).listen(0, '127.0.0.1');
    await once(server, 'listening');
    onTestFinished(() => void server.close());
    const own = await ownBerth([], {}, { NODE_EXTRA_CA_CERTS: authority.rootPath });
    await own.ok('apps:create patient');
    await own.ok(`letsencrypt:set patient server https://localhost:${(server.address() as any).port}/dir`);
    await own.ok('letsencrypt:set patient email ops@example.com');
    for (let tries = 0; tries < 2; tries++)
      expect(await own.refused('letsencrypt:enable patient')).toContain('It answered 503');
    const [{ next_try }] = await own.json('letsencrypt:list');
    expect([requests, Math.round((Date.parse(next_try) - Date.now()) / 3_600_000)]).toEqual([1, 2]);
  });
});
