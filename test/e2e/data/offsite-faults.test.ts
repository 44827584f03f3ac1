import { randomBytes } from 'node:crypto';
import { mkdirSync, readdirSync, readFileSync, renameSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import Sqlite from 'better-sqlite3';
import { expect, onTestFinished, test } from 'vitest';
import { asLines, KEYS, resticOn, startBucket, withNewerRestic } from '../../support/backups.ts';
import { Berth, claimPort, scratchDir } from '../../support/berth.ts';
import { lines } from '../../support/engine.ts';
import { commandLines, eventually, run, succeed } from '../../support/processes.ts';
import { startHook } from '../../support/receivers.ts';

const PASSWORD = 'correct horse';
const DAY_MS = 86_400_000;

/** A server with one file in storage, whose alerts go to `hook`. */
async function server(env = {}) {
  const [berth, hook] = await Promise.all([Berth.start([], {}, env), startHook()]);
  onTestFinished(() => berth.dispose().finally(hook.close), 100_000);
  await berth.ok(`alerts:add hook ${hook.url}/`);
  await berth.ok('storage:create files');
  const put = (name, content) => writeFileSync(join(berth.dataDir, 'storage/files', name), content);
  put('note', 'kept');
  return { berth, hook, put };
}

async function serverWithBucket(env = {}) {
  const bucket = await startBucket();
  onTestFinished(bucket.close);
  const { berth, ...rest } = await server(env);
  await berth.ok(`backup:setup ${bucket.url}`, { input: asLines({ ...KEYS, RESTIC_PASSWORD: PASSWORD }) });
  await berth.ok('backup:run');
  return { berth, bucket, restic: resticOn(bucket.url, PASSWORD), ...rest };
}

/** As if Berth had been down for that long. */
async function goBack(berth, ms) {
  await berth.stop();
  const db = new Sqlite(join(berth.dataDir, 'berth.db'));
  db.function('earlier', (json: string) => json.replace(/(?<=[aA]t":)\d+/g, (at) => at - ms));
  db.exec('UPDATE backup_destination SET destination = earlier(destination)');
  db.exec('UPDATE backup_attempts SET attempts = earlier(attempts)');
  db.close();
}

test('a setup that cannot work says why, and stores nothing', async () => {
  const [{ berth }, bucket] = await Promise.all([server(), startBucket()]);
  onTestFinished(bucket.close);
  const wrongKeys = asLines({ ...KEYS, AWS_SECRET_ACCESS_KEY: 'mistyped' });
  for (const [where, input, phrase] of [
    ['s3://bucket', '', 'address of its provider'],
    [bucket.url, PASSWORD, 'needs its keys'],
    [bucket.url, wrongKeys, 'refused the request'],
    [`--existing ${bucket.url}/elsewhere`, asLines(KEYS), 'There is no backup repository'],
    [`s3:http://127.0.0.1:${claimPort()}/bucket`, asLines(KEYS), 'connection refused'],
    [`${berth.dataDir}/backups`, '', 'Choose a directory outside'],
    [`${berth.home}/no/disk`, '', `there is no ${berth.home}/no`],
  ])
    expect(await berth.refused(`backup:setup ${where}`, { input })).toContain(phrase);
  expect(await berth.refused('backup:run')).toContain('backup:setup <repository>');
});

test('a directory takes a password as Windows saves it, and is not left for another unasked', async () => {
  const [{ berth }, disk] = [await server(), join(scratchDir(), 'new one')];
  const input = Buffer.from(`\ufeff${PASSWORD}\r\n`, 'utf16le');
  expect((await berth.ssh(`backup:setup '${disk}'`, { input })).stderr).toContain('on the same disk');
  await berth.ok('backup:run');
  expect(await resticOn(disk, PASSWORD)('dump', 'latest', '/storage/files/note')).toBe('kept');
  expect(await berth.refused(`backup:setup ${disk.slice(0, -4)}`)).toContain('would forget its password');
  renameSync(disk, `${disk} gone`);
  expect(await berth.refused('backup:run')).toContain('that a disk there is mounted');
  await berth.ok(`backup:setup --force ${disk.slice(0, -4)}`);
  await berth.ok('status');
});

test('a full bucket fails the backup with an alert, and the one before still restores', async () => {
  const { berth, bucket, hook, put } = await serverWithBucket(withNewerRestic());
  await bucket.resize('2m');
  put('large', randomBytes(4_000_000));
  expect(await berth.refused('backup:run')).toMatch(/no room left|restic failed on s3:/);
  await hook.alert({ kind: 'backup', status: 'fail' });
  expect(await berth.refused('status')).toContain('failed');
  expect((await berth.json('backup:list')).length).toBe(1);
  await berth.ok('backup:verify');
  await bucket.resize('100m');
  await berth.ok('backup:run');
  await berth.ok('status');
});

test('a backup that kill -9 cuts off is reported, and neither its lock nor a stale one is in the way', async () => {
  const { berth, bucket, hook, put, restic } = await serverWithBucket();
  const locks = () =>
    readdirSync(bucket.directory, { recursive: true }).filter((name) => /^locks\/\w{64}$/.test(name));
  const host = `berth-${await berth.local(['server:id']).then(({ stdout }) => stdout.trim())}`;
  put('large', randomBytes(150_000_000));
  const client = berth.startSsh('backup:run');
  await eventually(() => expect(locks()).toHaveLength(1));
  bucket.signal('SIGSTOP');
  await berth.stop('SIGKILL');
  await client.done;
  await eventually(() =>
    expect(commandLines().filter((line) => line.includes(`--host ${host}`))).toEqual([]),
  );
  await berth.start();
  expect((await hook.alert({ kind: 'backup' })).message).toContain('cut off');
  put('large', 'small');
  bucket.signal('SIGCONT');
  expect([(await berth.json('backup:list')).length, locks().length]).toEqual([1, 1]);
  await berth.ok('backup:prune');
  expect(locks()).toEqual([]);

  const pruning = restic.begin(['prune', '--no-cache', '--limit-download', '1']);
  await eventually(() => expect(locks()).toHaveLength(1));
  pruning.signal('SIGSTOP');
  expect(await berth.refused('backup:run')).toContain('Another restic is using');
  pruning.signal('SIGKILL');
  await pruning.done;
  await berth.ok('backup:run');
  await berth.ok('backup:verify');
});

test('a damaged repository fails the trial and the restore, which changes nothing', async () => {
  const { berth, bucket, hook, put } = await serverWithBucket();
  await berth.ok('apps:create harmed');
  await berth.ok('storage:mount harmed files:/files');
  put('large', randomBytes(3_000_000));
  await berth.ok('backup:run');
  const [largest] = readdirSync(join(bucket.directory, 'data'), { recursive: true })
    .map((name) => join(bucket.directory, 'data', name))
    .sort((a, b) => statSync(b).size - statSync(a).size);
  writeFileSync(largest, readFileSync(largest).fill(0, 1_500_000, 1_500_100));
  expect(await berth.refused('backup:verify')).toContain('is damaged');
  await hook.alert({ kind: 'backup-verify' });
  expect(await berth.refused('backup:restore --from latest --app harmed --force')).toContain('is damaged');
  expect([
    readdirSync(join(berth.dataDir, 'storage')),
    statSync(join(berth.dataDir, 'storage/files/large')).size,
  ]).toEqual([['files'], 3_000_000]);
});

test('missed nights are told of and made up for, and then old backups are thinned and a restore is tried', async () => {
  const { berth, bucket, hook, restic } = await serverWithBucket();
  const [{ server: host }] = await berth.json('backup:list');
  const old = (days, ...flags) => {
    const time = new Date(Date.now() - days * DAY_MS).toISOString().replace('T', ' ').slice(0, 19);
    return succeed(restic.begin(['backup', '--stdin', '--time', time, ...flags], { input: 'old' }).done);
  };
  await old(5, '--host', host, '--tag', 'berth,partial');
  await old(10, '--host', host, '--tag', 'berth,app:second');
  await old(20, '--host', host, '--tag', 'berth,app:third');
  await old(30, '--host', 'berth-other', '--tag', 'berth,app:anothers');
  await old(40, '--host', host, '--tag', 'by-hand');
  for (const setting of ['keep-days 2', 'keep-weeks 0', 'keep-months 0'])
    await berth.ok(`backup:set ${setting}`);
  await berth.ok('apps:create nightly');

  await goBack(berth, 8 * DAY_MS);
  bucket.signal('SIGSTOP');
  await berth.start();
  expect((await hook.alert({ kind: 'backup' })).message).toContain('was missed');
  bucket.signal('SIGCONT');
  await eventually(async () => expect(await berth.ok('events')).toContain('backup:verify'), 300_000);
  expect(await berth.ok('status')).toContain('A restore was last proved');
  expect((await berth.json('backup:list')).map(({ apps }) => apps)).toEqual([
    ['nightly'],
    [],
    ['second'],
    ['anothers'],
  ]);
  expect(lines(await restic('list', 'snapshots'))).toHaveLength(5);
});

test('a file that restic restores, but cannot put in a tar, passes the trial', async () => {
  const { berth, restic } = await serverWithBucket();
  const script = 'import os, sys; os.setxattr(sys.argv[1], "security.a=b", b"c")';
  await succeed(run('python3', ['-c', script, join(berth.dataDir, 'storage/files/note')]));
  await berth.ok('backup:run');
  await expect(restic('dump', 'latest', '/storage')).rejects.toThrow('archive/tar');
  expect(await berth.ok('backup:verify')).toContain('restores');
});

test('a SQLite file that cannot be copied makes the backup partial, and one that only looks like it does not', async () => {
  const { berth, hook, put } = await serverWithBucket();
  put('upload.db', Buffer.alloc(4096, 'SQLite format 3\0'));
  expect(await berth.ssh('backup:run')).toMatchObject({
    code: 0,
    stderr: expect.stringContaining('like any other file'),
  });
  mkdirSync(join(berth.dataDir, 'storage/held'));
  const db = new Sqlite(join(berth.dataDir, 'storage/held/app.db'));
  // No app holds it, so Berth cannot pause its writer.
  db.exec(
    'PRAGMA locking_mode = EXCLUSIVE; PRAGMA synchronous = OFF; CREATE TABLE notes AS SELECT zeroblob(1e8) AS n',
  );
  const writer = setInterval(() => db.exec('INSERT INTO notes VALUES (1)'), 1);
  const output = await berth.refused('backup:run').finally(() => {
    clearInterval(writer);
    db.close();
  });
  expect(output).toMatch(/held\/app\.db.*It is locked, and kept changing/);
  expect((await hook.alert({ kind: 'backup' })).message).toContain('is partial');
  expect((await berth.json('backup:list')).map(({ whole }) => whole)).toEqual([false, true, true]);
  expect(await berth.refused('backup:verify')).toContain('undamaged, but partial');
  expect(await berth.refused('backup:restore --from latest --force')).toContain('The newest whole one is');
});
