import { randomBytes } from 'node:crypto';
import { existsSync, readdirSync, readFileSync, rmSync, statfsSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import Sqlite from 'better-sqlite3';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { site } from '../../support/apps.ts';
import { fillStorage, recordOfStorage } from '../../support/awkward/storage.ts';
import { Berth, makeKey, scratchDir } from '../../support/berth.ts';
import { askThrough, bytesOf, KINDS, notesApp } from '../../support/databases.ts';
import { importStandIn } from '../../support/engine.ts';
import { ownBerth } from '../../support/own-berth.ts';
import { eventually, run, succeed } from '../../support/processes.ts';
import { startHook } from '../../support/receivers.ts';

const [, REDIS] = KINDS;
const DAY_MS = 86_400_000;
let berth;
beforeAll(async () => {
  await importStandIn(REDIS.image);
  berth = await Berth.start();
});
afterAll(() => berth.dispose());

const namesIn = async (server) => (await server.json('trash:list')).map(({ name }) => name);
/** Types the way back that a command has printed. */
const follow = (output) => berth.ok(/trash:restore \S+/.exec(output)[0]);

/** As if each of these items had been in the trash for that many days. */
async function age(server, days) {
  await server.stop();
  const db = new Sqlite(join(server.dataDir, 'berth.db'));
  for (const [name, count] of Object.entries<number>(days))
    db.prepare(
      `UPDATE trash SET item = json_set(item, '$.trashedAt', (item ->> 'trashedAt') - :ms, '$.expiresAt', (item ->> 'expiresAt') - :ms)
       WHERE item ->> 'name' = :name`,
    ).run({ name, ms: count * DAY_MS });
  db.close();
  await server.start();
}

test('an app, its database and its storage come back as they were, and moving them copies nothing', async () => {
  await berth.ok('redis:create binned-db');
  await berth.ok('apps:create binned');
  await berth.ok('redis:link binned-db binned');
  await berth.ok('storage:mount binned binned-files:/files');
  await berth.ok("config:set binned 'SECRET=only in the trash'");
  await berth.ok('domains:add binned www.binned.test');
  const repo = await berth.deployed('binned', notesApp(REDIS));
  await askThrough(berth, 'binned', REDIS.write('kept'));
  await berth.ok('redis:backup binned-db');
  const volume = join(berth.dataDir, 'storage/binned-files');
  await fillStorage(volume);
  const before = [
    await recordOfStorage(volume),
    statSync(volume).ino,
    await berth.json('config:show binned'),
  ];
  const dumps = await berth.json('redis:backups binned-db');

  const ofApp = await berth.ok('apps:destroy --force binned');
  const ofDatabase = await berth.ok('redis:destroy --force binned-db');
  const ofStorage = await berth.ok('storage:destroy --force binned-files');
  const items = await berth.json('trash:list');
  expect(items.map(({ kind }) => kind)).toEqual(['storage', 'redis', 'app']);
  expect(items[0].bytes).toBeGreaterThan(300_000);
  expect(Date.parse(items[0].expires_at) - Date.parse(items[0].trashed_at)).toBe(7 * DAY_MS);
  expect([await berth.json('storage:list-entries'), (await berth.get('www.binned.test')).status]).toEqual([
    [],
    404,
  ]);
  const archive = await bytesOf(berth, 'backup:create');
  for (const text of ['only in the trash', 'deep/er still']) expect(archive.includes(text), text).toBe(false);

  expect(await berth.refused('trash:restore binned')).toContain('needs the database binned-db');
  for (const output of [ofStorage, ofDatabase, ofApp]) await follow(output);
  expect([
    await recordOfStorage(volume),
    statSync(volume).ino,
    await berth.json('config:show binned'),
  ]).toEqual(before);
  expect([
    await askThrough(berth, 'www.binned.test', REDIS.read),
    await berth.json('redis:backups binned-db'),
  ]).toEqual(['kept', dumps]);
  expect([await repo.remoteRef(), await namesIn(berth)]).toEqual([await repo.ok('rev-parse', 'HEAD'), []]);
});

test('what has merely taken the name is never replaced, and gets nothing of the old one', async () => {
  await berth.ok('redis:create reused');
  await berth.ok('redis:connect reused', { input: 'SET note first\n' });
  const dsn = await berth.ok('redis:info reused --dsn');
  const repo = await berth.deployed('reused-app', site('first'));
  await berth.ok('storage:create reused-files');
  const commands = [
    'redis:destroy --force reused',
    'apps:destroy --force reused-app',
    'storage:destroy --force reused-files',
  ];
  for (const command of [
    ...commands,
    'redis:create reused',
    'apps:create reused-app',
    'storage:create reused-files',
  ])
    await berth.ok(command);
  expect(await repo.remoteRef()).toBe('');
  for (const name of ['reused', 'reused-app', 'reused-files']) {
    expect(await berth.refused(`trash:restore ${name}`)).toContain('--as <name>');
    await berth.ok(`trash:restore ${name} --as ${name}-old`);
  }
  expect(await berth.ok('redis:connect reused-old', { input: 'GET note\n' })).toBe('first');
  expect(await berth.ok('redis:info reused-old --dsn')).not.toContain(new URL(dsn).password);
  expect(await berth.page('reused-app-old')).toBe('first');
  expect(await berth.refused('trash:restore reused')).toContain('has nothing called');
});

test("a restore's replaced app keeps its newer commits, and its replaced storage waits until it is destroyed", async () => {
  await berth.ok('apps:create rewound');
  await berth.ok('storage:mount rewound rewound:/www/files');
  const repo = await berth.deployed('rewound', site('old'));
  const note = join(berth.dataDir, 'storage/rewound/note');
  writeFileSync(note, 'old');
  const input = await bytesOf(berth, 'backup:create --no-images');
  await repo.pushed({ 'index.html': 'new' });
  writeFileSync(note, 'new');
  const output = await berth.ok('backup:restore --app rewound --force', { input });
  const pages = async () => [await berth.page('rewound'), await berth.page('rewound', '/files/note')];
  expect(await pages()).toEqual(['old', 'old']);

  // The two have one name, so the way back names their ids.
  const ways = output.match(/trash:restore \S+/g);
  expect(new Set(ways).size).toBe(2);
  for (const way of ways) await berth.ok(way);
  expect([await pages(), await repo.remoteRef()]).toEqual([
    ['new', 'new'],
    await repo.ok('rev-parse', 'HEAD'),
  ]);

  const [, waiting] = /storage:destroy (\S+)/.exec(await berth.ok('trash:empty'));
  expect(await berth.json('trash:list')).toMatchObject([{ name: 'rewound', expires_at: null }]);
  expect(readFileSync(join(berth.dataDir, 'storage', waiting, 'note'), 'utf8')).toBe('old');
  await berth.ok(`storage:destroy --force ${waiting}`);
  expect(await namesIn(berth)).toEqual([waiting]);
  await berth.ok(`trash:empty ${waiting}`);
  for (const directory of ['storage', 'repos', 'databases', 'dumps'])
    expect(readdirSync(join(berth.dataDir, directory)).filter((name) => name.startsWith('.'))).toEqual([]);
});

test('a preview bypasses the trash, and a limited key cannot reach it', async () => {
  const repo = await berth.deployed('guarded', site('one'));
  await berth.ok('previews:enable guarded');
  await succeed(repo.push('HEAD:refs/heads/next'));
  const key = await makeKey();
  await berth.ok('ssh-keys:add --apps guarded guard', { input: key.text });
  await berth.ok('apps:destroy --force guarded');
  expect(await namesIn(berth)).toEqual(['guarded']);
  for (const command of ['trash:list', 'trash:restore guarded', 'trash:empty'])
    expect(await berth.refused(command, { key })).toContain("administrator's key");
  expect((await berth.ssh('trash:restore guarded')).stderr).toContain('give them out again');
  expect((await berth.ssh('config:show guarded', { key })).code).toBe(20);
});

test('the trash outlasts a restore of the whole server, and a rename that a crash cut off is undone', async () => {
  const own = await ownBerth();
  const input = await bytesOf(own, 'backup:create');
  await own.deployed('outlasting', site('one'));
  await own.ok('apps:destroy --force outlasting');
  await own.ok('backup:restore', { input });
  await own.ok('trash:restore outlasting');
  expect(await own.page('outlasting')).toBe('one');

  // This is the state between the renames and their transaction, which is too short for a kill to meet.
  await own.stop('SIGKILL');
  const db = new Sqlite(join(own.dataDir, 'berth.db'));
  const insert = db.prepare('INSERT INTO moves VALUES (?, ?, ?)');
  const { ino } = statSync(join(own.dataDir, 'repos/outlasting.git'), { bigint: true });
  // The first was undone before, and its row could not be removed. What is at its target now has to stay.
  insert.run('scratch/gone/outlasting.git', 'repos/outlasting.git', '1');
  insert.run('repos/outlasting.git', 'repos/.trash-0-outlasting.git', String(ino));
  db.close();
  await succeed(
    run('mv', ['outlasting.git', '.trash-0-outlasting.git'], { cwd: join(own.dataDir, 'repos') }),
  );
  await own.start();
  expect(readdirSync(join(own.dataDir, 'repos'))).toEqual(['outlasting.git']);
});

test('items expire, and a short disk takes the oldest with an alert, but none under a day old and none for a copy', async () => {
  const disk = scratchDir();
  await succeed(run('mount', ['-t', 'tmpfs', '-o', 'size=200m,mode=777', 'tmpfs', disk]));
  onTestFinished(() => void run('umount', ['--lazy', disk]));
  const own = await ownBerth([], { dataDir: join(disk, 'data') });
  const hook = await startHook();
  onTestFinished(hook.close);
  await own.ok(`alerts:add hook ${hook.url}/`);
  await own.ok('disk:set --global min-free-mb 50');
  for (const name of ['expired', 'oldest', 'older', 'young']) {
    await own.ok(`storage:create ${name}`);
    writeFileSync(join(own.dataDir, 'storage', name, 'file'), Buffer.alloc(25e6));
    await own.ok(`storage:destroy --force ${name}`);
  }
  await own.ok('redis:create large');
  await age(own, { expired: 7, oldest: 3, older: 2 });
  await eventually(async () => expect(await namesIn(own)).toEqual(['young', 'older', 'oldest']));

  await own.ok('redis:enter large redis-cli -x SET big', { input: randomBytes(30e6).toString('base64') });
  const freeMb = () => Math.floor((statfsSync(disk).bavail * statfsSync(disk).bsize) / 2 ** 20);
  expect(freeMb()).toBeGreaterThan(70);
  expect(await own.refused('redis:clone large copy')).toMatch(/no room for a copy|was not written/);
  expect([await namesIn(own), (await own.ssh('redis:exists copy')).code]).toEqual([
    ['young', 'older', 'oldest'],
    1,
  ]);

  const filler = join(disk, 'filler');
  writeFileSync(filler, Buffer.alloc((freeMb() - 40) * 2 ** 20));
  expect((await hook.alert({ kind: 'trash' })).message).toContain('storage oldest has left the trash early');
  expect(await namesIn(own)).toEqual(['young', 'older']);
  await own.ok('disk:set --global min-free-mb 190');
  await eventually(async () => expect(await namesIn(own)).toEqual(['young']));
  expect(await (await own.repo('squeezed', site('one'))).refusedPush()).toContain(
    'a deploy starts only with',
  );
  expect(existsSync((await own.json('trash:list'))[0].paths[0])).toBe(true);
  rmSync(filler);
});
