import { readdirSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import Sqlite from 'better-sqlite3';
import { expect, test } from 'vitest';
import { Berth, Repo, scratchDir } from '../../support/berth.ts';
import { importStandIn, PROJECT } from '../../support/engine.ts';
import { eventually, run, succeed } from '../../support/processes.ts';

const DIR = join(PROJECT, 'test/fixtures/data-directories');
const formats = readdirSync(DIR).flatMap((name) => /^(\d+)\.json$/.exec(name)?.[1] ?? []);

async function unpacked(format) {
  const dataDir = scratchDir();
  await succeed(run('tar', ['-xzf', join(DIR, `${format}.tar.gz`), '--numeric-owner', '-C', dataDir]));
  await importStandIn('redis:8');
  return dataDir;
}

test.each(formats)('a data directory of format %s opens whole', async (format) => {
  const { commit, token, printed } = JSON.parse(readFileSync(join(DIR, `${format}.json`), 'utf8'));
  const dataDir = await unpacked(format);
  // A Berth that ran as root wrote it.
  const berth = await Berth.start([], { dataDir, isRoot: true });
  for (const [command, json] of Object.entries<any>(printed))
    expect(await berth.json(command), command).toMatchObject(json);
  expect((await berth.ssh('apps:locked kept-empty')).code).toBe(0);

  const listed = await berth.get('berth', '/api/apps:list', {
    method: 'POST',
    headers: { authorization: `Bearer ${token}` },
    body: '{}',
  });
  expect(JSON.parse(listed.body).result).toEqual(['kept-shop']);

  await berth.ok('redis:start cache');
  expect(await berth.ok('redis:connect cache', { input: 'GETDEL note\n' })).toBe('kept');
  await berth.ok('redis:backup-restore cache latest');
  expect(await berth.ok('redis:connect cache', { input: 'GET note\n' })).toBe('kept');

  // Its images were in another engine.
  await berth.ok('ps:rebuild kept-shop');
  await eventually(async () => expect(await berth.page('www.example.com')).toBe('two'));
  expect(await berth.page('kept-shop', '/uploads/note.txt')).toBe('kept');
  expect(await berth.ok("run kept-shop 'echo $GREETING $REGION'")).toBe('héllo $x north');

  const repo = new Repo(berth, 'kept-shop');
  await repo.ok('clone', '-q', '--origin=deploy', 'dokku@127.0.0.1:kept-shop', '.');
  expect(await repo.ok('rev-parse', 'HEAD', 'deploy/next')).toBe(`${commit}\n${commit}`);
  await repo.pushed({ 'index.html': 'three' });
  expect(await berth.page('kept-shop')).toBe('three');
  await berth.dispose();
});

test('an archive from the first release restores', async () => {
  await importStandIn('redis:8');
  const berth = await Berth.start();
  // Its app was stopped and its images were removed, to keep it small.
  const { code, stderr } = await berth.ssh('backup:restore', {
    input: readFileSync(join(DIR, '6-backup.tar.gz')),
  });
  expect([code, stderr]).toEqual([0, expect.stringContaining('ps:rebuild archived')]);
  rmSync(join(berth.home, 'known_hosts'));
  await berth.ok('ps:rebuild archived');
  expect([await berth.page('archived'), await berth.page('www.archived.test', '/files/note')]).toEqual([
    'from the archive',
    'kept',
  ]);
  expect(await berth.ok('redis:connect archived', { input: 'GET note\n' })).toBe('kept');
  await berth.dispose();
});

test('an archive of format 7 restores, says what it lacks, and opens no rows that a policy hid', async () => {
  for (const image of ['postgres:17', 'mariadb:11.8']) await importStandIn(image);
  const berth = await Berth.start();
  const input = readFileSync(join(DIR, '7-backup.tar.gz'));
  const ask = (kind, statement) => berth.ssh(`${kind}:connect seventh`, { input: statement });
  for (const flags of ['', '--app seventh --force']) {
    const { code, stderr } = await berth.ssh(`backup:restore ${flags}`, { input });
    rmSync(join(berth.home, 'known_hosts'));
    expect([code, stderr]).toEqual([
      0,
      expect.stringContaining('none of its other databases, users, grants'),
    ]);
    for (const kind of ['postgres', 'mariadb'])
      expect((await ask(kind, 'SELECT * FROM notes;')).stdout).toContain('kept');
    expect((await ask('postgres', 'SELECT * FROM own;')).stderr).toContain('permission denied');
  }
  await berth.ok('ps:rebuild seventh');
  expect(await berth.page('seventh')).toBe('from format 7');
  await berth.ok('doctor databases');
  await berth.dispose();
});

test('an app comes back from an archive of format 8 with what that format kept as JSON', async () => {
  const berth = await Berth.start();
  const input = readFileSync(join(DIR, '8-backup.tar.gz'));
  await berth.ok('backup:restore --app eighth', { input });
  await berth.ok('ps:rebuild eighth');
  const headers = { authorization: `Basic ${btoa('guest:open-sesame')}` };
  expect([
    (await berth.get('eighth')).status,
    (await berth.get('eighth', '/', { headers })).body,
    (await berth.get('old.eighth.test', '/', { headers })).status,
  ]).toEqual([401, 'from format 8', 301]);
  const [{ HostConfig }] = JSON.parse(await berth.ok('ps:inspect eighth'));
  expect(HostConfig.ShmSize).toBe(32 * 2 ** 20);
  await berth.dispose();
});

test('an app that format 8 moved to the trash comes back, with its password', async () => {
  const dataDir = await unpacked(8);
  const db = new Sqlite(join(dataDir, 'berth.db'));
  db.prepare("UPDATE trash SET item = json_set(item, '$.expiresAt', ?)").run(Date.now() + 3_600_000);
  db.close();
  const berth = await Berth.start([], { dataDir, isRoot: true });
  await berth.ok('trash:restore kept-in-trash');
  expect(await berth.ok('http-auth:report kept-in-trash')).toContain('guest');
  await berth.dispose();
});
