import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { Berth, makeKey } from '../../support/berth.ts';
import { testKind } from '../../support/database-suite.ts';
import { askThrough, KINDS, notesApp } from '../../support/databases.ts';
import { importStandIn, inspect } from '../../support/engine.ts';
import { eventually, succeed } from '../../support/processes.ts';

const [POSTGRES, REDIS] = KINDS;
let berth;
beforeAll(async () => {
  for (const { image } of KINDS) await importStandIn(image);
  berth = await Berth.start();
});
afterAll(() => berth.dispose());

describe.each(KINDS)('$kind', (definition) => testKind(definition, () => berth));

test('only linked apps reach a database, and sharing one does not let them reach each other', async () => {
  const { 'internal-ip': address, dsn } = await berth.json('redis:info again');
  await berth.deployed('stranger', notesApp(REDIS));
  const [own] = await berth.containers('notes-redis');
  const { id } = await berth.json('redis:info again');
  const addresses = Object.values<any>((await inspect(id)).NetworkSettings.Networks).map(
    ({ IPAddress }) => IPAddress,
  );
  expect(addresses).toContain(address);
  const reaches = async (host, port) =>
    (await berth.ssh(`run stranger timeout 1 bash -c ': </dev/tcp/${host}/${port}'`)).code === 0;
  for (const host of [...addresses, new URL(dsn).hostname])
    expect(await reaches(host, 6379), host).toBe(false);
  await berth.ok('redis:link again stranger');
  expect(await reaches(new URL(dsn).hostname, 6379)).toBe(true);
  expect(
    await reaches(Object.values<any>((await inspect(own)).NetworkSettings.Networks)[0].IPAddress, 5000),
  ).toBe(false);
  await berth.ok('domains:add stranger stranger.example');
  const renaming = berth.startSsh('apps:rename stranger renamed');
  do expect(await askThrough(berth, 'stranger.example', REDIS.read)).toContain('first');
  while (renaming.code === undefined);
  expect(renaming.code).toBe(0);
  expect(await askThrough(berth, 'renamed', REDIS.read)).toContain('first');
  await berth.ok('redis:stop again');
  expect(await berth.ok('apps:destroy --force renamed')).toContain('Kept the database again');
  await berth.ok('redis:start again');
  expect(await berth.json('redis:links again')).toEqual(['notes-redis']);
});

test("a rollback keeps today's links, and neither a preview nor a clone gets them", async () => {
  await berth.ok('redis:create second');
  const repo = await berth.deployed('linked', notesApp(REDIS));
  await berth.ok('redis:link again linked');
  expect(await berth.ok('redis:link second linked')).toContain('BERTH_REDIS_SECOND_URL');
  await berth.ok('redis:promote second linked');
  await berth.ok('redis:unlink again linked');
  const today = await berth.json('config:show linked');
  expect(Object.keys(today)).toEqual(['BERTH_REDIS_SECOND_URL', 'REDIS_URL']);
  for (const release of ['v1', 'v2']) {
    await berth.ok(`releases:rollback linked ${release}`);
    expect(await berth.json('config:show linked')).toEqual(today);
  }
  expect(await askThrough(berth, 'linked', REDIS.write('x'))).toBe('1');

  await berth.ok('apps:clone --skip-deploy linked linked-copy');
  expect([
    await berth.json('config:show linked-copy'),
    await berth.json('redis:app-links linked-copy'),
  ]).toEqual([{}, []]);
  await berth.ok('previews:enable linked');
  await berth.ok('redis:link --previews again linked');
  await succeed(repo.push('HEAD:refs/heads/next'));
  expect([
    await berth.json('redis:app-links linked--next'),
    await askThrough(berth, 'linked--next', REDIS.read),
  ]).toEqual([['again'], 'first\nhéllo ✓']);
});

test("a limited key has only its apps' databases", async () => {
  const key = await makeKey();
  await berth.ok('ssh-keys:add --apps notes-redis db-user', { input: key.text });
  expect(JSON.parse(await berth.ok('redis:list --format json', { key }))).toMatchObject([
    { name: 'again', links: ['notes-redis'] },
  ]);
  expect(await berth.ok('redis:connect again', { key, input: 'PING\n' })).toBe('PONG');
  for (const command of ['info second', 'export second', 'link second notes-redis'])
    expect(await berth.refused(`redis:${command}`, { key })).toContain('service second does not exist');
  expect(await berth.refused('redis:stop again', { key })).toContain('that other apps share');
  expect((await berth.ssh('redis:link again linked', { key })).code).toBe(20);
  expect(await berth.refused('redis:destroy --force again', { key })).toContain("administrator's key");
});

test('dumps are made on schedule and pruned, and a failed one replaces none and shows in doctor', async () => {
  const dumps = async () => (await berth.json('postgres:backups again')).map(({ name }) => name);
  const finding = async () =>
    JSON.parse((await berth.ssh('doctor --format json')).stdout).filter(({ check }) => check === 'databases');
  const occasions = async () => (await dumps()).map((name) => name.replace(/.*-/, ''));
  expect(await berth.refused('postgres:backup-schedule again "0 3 * * *" my-bucket')).toContain('no bucket');
  await berth.ok('postgres:backup-schedule again "* * * * *" --keep 2');
  await eventually(async () => expect(await occasions()).toEqual(['scheduled', 'replaced']), 90_000);
  await berth.ok('postgres:backup-unschedule again');
  for (let count = 0; count < 3; count++) await berth.ok('postgres:backup again');
  const kept = await dumps();
  expect(await occasions()).toEqual(['manual', 'manual', 'scheduled', 'replaced']);

  // pg_dump meets the damaged table when it has written a part.
  await askThrough(berth, 'notes-postgres', 'CHECKPOINT');
  const file = await askThrough(berth, 'notes-postgres', "SELECT pg_relation_filepath('notes')");
  await berth.ok('postgres:stop again');
  writeFileSync(join(await berth.ok('postgres:info again --data-dir'), file), Buffer.alloc(8192, 0xff));
  await berth.ok('postgres:start again');
  expect(await berth.refused('postgres:backup again')).toContain('invalid page');
  expect(await berth.ssh('postgres:export again')).toMatchObject({ code: 1, stdout: '' });
  expect([await dumps(), await finding()]).toMatchObject([
    kept,
    [{ status: 'fail', fix: expect.stringContaining('postgres:backup again') }],
  ]);
  expect(await berth.refused('postgres:backup-restore again latest')).toContain('--force');
  await berth.ok('postgres:backup-restore again latest --force');
  expect(await askThrough(berth, 'notes-postgres', POSTGRES.read)).toBe('first\nhéllo ✓');
  await berth.ok('postgres:backup again');
  expect(await finding()).toMatchObject([{ status: 'ok' }]);
});

test('an import keeps a second database on the same server, and takes SQL that names a role', async () => {
  await askThrough(
    berth,
    'notes-postgres',
    'CREATE ROLE "a reader"; CREATE POLICY few ON notes TO "a reader" USING (true)',
  );
  const input = await berth.ok('postgres:enter again pg_dump -U postgres again');
  await askThrough(berth, 'notes-postgres', 'CREATE DATABASE queue');
  expect((await berth.ssh('postgres:export again')).stderr).toContain('leaves out queue');
  await berth.ok('postgres:import again', { input: `\ufeff${input}\n` });
  expect(await askThrough(berth, 'notes-postgres', POSTGRES.read)).toBe('first\nhéllo ✓');
  expect(await askThrough(berth, 'notes-postgres', '\\connect queue\nSELECT 1')).toBe('1');
});

test('a large value comes back from a dump, and so does a database that was dropped', async () => {
  const connect = (input) => berth.ok('mariadb:connect again', { input });
  await connect("CREATE TABLE files (content longblob); INSERT INTO files VALUES (repeat('x', 9000000));");
  await berth.ok('mariadb:backup again');
  await connect('DROP DATABASE again');
  await berth.ok('mariadb:backup-restore again latest --force');
  expect(await connect('SELECT length(content) FROM files')).toContain('9000000');
});
