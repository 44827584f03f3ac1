import { randomBytes } from 'node:crypto';
import { existsSync, renameSync, statSync, symlinkSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import Sqlite from 'better-sqlite3';
import { expect, onTestFinished, test } from 'vitest';
import { script, site } from '../../support/apps.ts';
import { fillStorage, recordOfStorage } from '../../support/awkward/storage.ts';
import { scratchDir } from '../../support/berth.ts';
import { bytesOf } from '../../support/databases.ts';
import { steadyLoad } from '../../support/http.ts';
import { ownBerth } from '../../support/own-berth.ts';
import { run, succeed } from '../../support/processes.ts';

test('storage that was moved to another disk and linked back is backed up, and a copy has files of its own', async () => {
  const berth = await ownBerth();
  await berth.ok('apps:create album');
  await berth.ok('storage:mount album photos:/www/photos');
  await berth.deployed('album', site('one'));
  const volume = (name) => join(berth.dataDir, 'storage', name);
  const elsewhere = join(scratchDir(), 'photos');
  renameSync(volume('photos'), elsewhere);
  symlinkSync(elsewhere, volume('photos'));
  await fillStorage(elsewhere);
  writeFileSync(join(elsewhere, 'noise'), randomBytes(5e6));
  const record = await recordOfStorage(elsewhere);
  const repository = scratchDir();
  await berth.ok(`backup:setup ${repository}`);

  const [, mebibytes] = /New data: ([\d.]+) MiB/.exec(await berth.ok('backup:run'));
  const stored = Number.parseInt(await succeed(run('du', ['-sb', repository])), 10);
  expect((mebibytes * 2 ** 20) / stored).toBeCloseTo(1, 1);

  await berth.ok('backup:restore --from latest --app album --as nightly');
  await berth.ok('backup:restore --app album --as tarred', {
    input: await bytesOf(berth, 'backup:create --no-images'),
  });
  for (const copy of ['nightly', 'tarred']) {
    expect(await recordOfStorage(volume(`${copy}-photos`)), copy).toBe(record);
    await berth.ok(`enter ${copy} web touch /www/photos/of-the-copy`);
  }
  expect(existsSync(join(elsewhere, 'of-the-copy'))).toBe(false);

  renameSync(elsewhere, `${elsewhere} unmounted`);
  expect(await berth.refused('backup:run')).toContain('photos is a link that leads nowhere');
});

test('a SQLite file that its app holds for itself is backed up at one moment, and no request fails', async () => {
  const berth = await ownBerth();
  await berth.ok('apps:create holder');
  await berth.ok('storage:mount holder held:/data');
  const ledger = `const books = ['WAL', 'DELETE'].map((mode) => {
      const db = new (require('node:sqlite').DatabaseSync)('/data/' + mode + '.db');
      db.exec('PRAGMA locking_mode = EXCLUSIVE; PRAGMA synchronous = OFF; PRAGMA journal_mode = ' + mode);
      db.exec(\`CREATE TABLE IF NOT EXISTS accounts AS WITH RECURSIVE n(i) AS (SELECT 1 UNION SELECT i + 1 FROM n WHERE i < 20000)
        SELECT 100 AS money, zeroblob(1000) AS padding FROM n\`);
      return db;
    });
    const pick = () => 1 + Math.floor(Math.random() * 20000);
    setInterval(() => books.forEach((db) => db.exec(\`BEGIN; UPDATE accounts SET money = money - 1 WHERE rowid = \${pick()};
      UPDATE accounts SET money = money + 1 WHERE rowid = \${pick()}; COMMIT\`)), 2);
    require('http').createServer((request, response) => response.end('up')).listen(process.env.PORT);`;
  await berth.deployed('holder', script(ledger));
  const stop = steadyLoad(berth.httpPort, 'holder.berth.test', 1, 200_000, {
    method: 'GET',
    body: undefined,
  });
  const input = await bytesOf(berth, 'backup:create --no-images');
  expect((await stop()).failures).toEqual([]);
  const directory = scratchDir();
  await succeed(run('sh', ['-c', "tar -xO --wildcards 'storage.tar.*' | tar -x"], { cwd: directory, input }));
  for (const mode of ['WAL', 'DELETE']) {
    const db = new Sqlite(join(directory, `held/${mode}.db`));
    const sums = db.prepare('SELECT sum(money) AS total, min(money) < 100 AS hasMoved FROM accounts').get();
    expect([db.pragma('integrity_check', { simple: true }), sums]).toEqual([
      'ok',
      { total: 2_000_000, hasMoved: 1 },
    ]);
    db.close();
  }
});

test("a restic that writes out a file's holes has them counted before it begins", async () => {
  const disk = scratchDir();
  await succeed(run('mount', ['-t', 'tmpfs', '-o', 'size=700m,mode=777', 'tmpfs', disk]));
  onTestFinished(() => void run('umount', ['--lazy', disk]));
  const berth = await ownBerth([], { dataDir: join(disk, 'data') });
  await berth.ok('apps:create holey');
  await berth.ok('storage:mount holey holes:/holes');
  const path = join(berth.dataDir, 'storage/holes/image');
  writeFileSync(path, 'start');
  truncateSync(path, 300e6);
  await berth.ok(`backup:setup ${scratchDir()}`);
  await berth.ok('backup:run');
  const { code, output } = await berth.ssh('backup:restore --from latest --app holey --as filled');
  const isOld = /^restic 0\.14\./.test(await succeed(run('restic', ['version'])));
  expect([code, /The storage needs 837 MB/.test(output)]).toEqual(isOld ? [1, true] : [0, false]);
  await berth.ok('disk:set --global min-free-mb 100');
  await berth.ok('backup:restore --from latest --app holey --as copy');
  const { size, blocks } = statSync(join(berth.dataDir, 'storage/copy-holes/image'));
  expect([size, blocks < 10_000]).toEqual([300e6, true]);
});
