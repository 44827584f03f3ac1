import { mkdirSync, readdirSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import Sqlite from 'better-sqlite3';
import { expect, test } from 'vitest';
import { site } from '../support/apps.ts';
import { Berth, BIN, makeKey, scratchDir } from '../support/berth.ts';
import { lines } from '../support/engine.ts';
import { run, start, startOnTerminal, succeed } from '../support/processes.ts';

const ANY_PORTS = ['--bind', '127.0.0.1', '--ssh-port', '0', '--http-port', '0'];

async function expectRefusal(dataDir, args, phrase) {
  const { code, stderr } = await run(BIN, ['serve', '--data-dir', dataDir, ...ANY_PORTS, ...args]);
  expect([code, stderr]).toEqual([1, expect.stringContaining(phrase)]);
  expect(stderr).not.toContain('    at ');
}

test('settings come from the environment too, and the log is JSON or, on a terminal, lines', async () => {
  const env = {
    BERTH_DATA_DIR: scratchDir(),
    BERTH_DOMAIN: 'Apps.Example',
    BERTH_BIND: '127.0.0.1',
    BERTH_SSH_PORT: '0',
    BERTH_HTTP_PORT: '0',
  };
  const piped = start(BIN, ['serve'], { env });
  await piped.until('No key can log in');
  const logged = lines(piped.stdout).map((line) => JSON.parse(line));
  expect(logged).toContainEqual(
    expect.objectContaining({ domain: 'apps.example', dataDir: env.BERTH_DATA_DIR }),
  );
  piped.signal('SIGINT');
  expect((await piped.done).code).toBe(0);

  const terminal = startOnTerminal(`exec '${BIN}' serve`, env);
  await terminal.until(/\d\d:\d\d:\d\d info +Berth is ready .*domain="apps.example"/);
  terminal.child.stdin.write('\x03');
  expect((await terminal.done).output).toContain('containers keep running');
});

test('with no daemon, help and version work and the rest say how to start one', async () => {
  const env = { BERTH_DATA_DIR: scratchDir() };
  expect(await succeed(run(BIN, [], { env }))).toContain('apps:list');
  expect(await succeed(run(BIN, ['serve', '--help'], { env }))).toContain('--admin-key');
  expect(await succeed(run(BIN, ['--version'], { env }))).toContain('berth version');
  expect(await run(BIN, ['apps:list'], { env })).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('berth serve'),
  });
  expect(readdirSync(env.BERTH_DATA_DIR)).toEqual([]);
});

test('a start that cannot work says why', async () => {
  const berth = await Berth.start();
  await expectRefusal(berth.dataDir, [], 'already running');
  await succeed(berth.local(['apps:list']));
  await expectRefusal(
    scratchDir(),
    ['--http-port', `${berth.httpPort}`],
    'choose another port with --http-port',
  );
  await expectRefusal(scratchDir(), ['--admin-key', berth.key.path], 'That is a private key');
  await expectRefusal(scratchDir(), ['--admin-key', '/absent.pub'], 'no such file');
  await expectRefusal(scratchDir(), ['--ssh-port', 'ssh'], 'a number up to 65535');
  await expectRefusal(join(berth.key.path, 'under-a-file'), [], 'Cannot use');
  await berth.dispose();
});

test('a database that is damaged, missing or newer is refused, not treated as empty', async () => {
  const berth = await Berth.start();
  await berth.stop();
  const path = join(berth.dataDir, 'berth.db');
  const db = new Sqlite(path);
  db.pragma('user_version = 999');
  db.close();
  await expectRefusal(berth.dataDir, [], 'newer Berth');
  writeFileSync(path, 'not a database '.repeat(500));
  await expectRefusal(berth.dataDir, [], 'Restore the data directory');
  rmSync(path);
  mkdirSync(join(berth.dataDir, 'repos/app.git'));
  await expectRefusal(berth.dataDir, [], 'missing or empty');
});

test('a data directory with a long, odd path deploys, and its secrets are private', async () => {
  const dataDir = join(scratchDir(), `it's "a": $dir ü`, 'deep'.repeat(30));
  const berth = await Berth.start([], { dataDir, proxy: 'builtin' });
  const repo = await berth.deployed('deep', site('one'));
  await repo.commit({ added: 'two' });
  await succeed(repo.push());
  expect(await berth.page('deep', '/added')).toBe('two');
  for (const name of [
    '.',
    'berth.db',
    'berth.db-wal',
    'berth.sock',
    'ssh_host_ed25519_key',
    'repos',
    'checkouts',
  ]) {
    expect([name, statSync(join(dataDir, name)).mode & 0o077]).toEqual([name, 0]);
  }
  await berth.dispose();
});

test('an admin key that was removed stays removed, and a new --domain is served beside the old', async () => {
  const berth = await Berth.start();
  const [first, second] = [berth.key, await makeKey()];
  await succeed(berth.ssh('apps:create moved'));
  await succeed(berth.ssh('ssh-keys:add second', { input: second.text }));
  await succeed(berth.ssh('ssh-keys:remove admin'));
  await berth.stop();
  await berth.start(['--domain', 'new.test']);
  expect((await berth.ssh('version', { key: first })).code).toBe(255);
  const hosts = await succeed(berth.ssh('domains:report moved --domains-app-vhosts', { key: second }));
  expect(hosts).toBe('moved.new.test moved.berth.test');
  await berth.dispose();
});

test('two installations share an engine without touching each other', async () => {
  const [a, b] = await Promise.all([Berth.start(), Berth.start()]);
  await Promise.all([a.deployed('shared-name', site('a')), b.deployed('shared-name', site('b'))]);
  expect([await a.page('shared-name'), await b.page('shared-name')]).toEqual(['a', 'b']);
  await a.dispose();
  expect(await b.page('shared-name')).toBe('b');
  await b.dispose();
});
