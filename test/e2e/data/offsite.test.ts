// One server's backups, from the first to the server's loss. Each test goes on from the one before.
import { existsSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import Sqlite from 'better-sqlite3';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { script, site } from '../../support/apps.ts';
import { asLines, KEYS, resticOn, startBucket, withNewerRestic } from '../../support/backups.ts';
import { Berth, scratchDir } from '../../support/berth.ts';
import { askThrough, bytesOf, KINDS, notesApp } from '../../support/databases.ts';
import { docker, importStandIn, inspect } from '../../support/engine.ts';
import { steadyLoad } from '../../support/http.ts';
import { commandLines, run, succeed } from '../../support/processes.ts';

const [postgres] = KINDS;
// The app's image is PostgreSQL's, for its client, and that has a VOLUME.
const IMAGE_VOLUME = 'far_var-lib-postgresql-data';
const BOOKS = ['wal $HOME [1]*.db', 'plain/journal.db'];
// Each request moves money between two rows that lie far apart, so a copy that is not of one moment loses some.
const LEDGER = `process.umask(0o077); require('fs').mkdirSync('/data/plain', { recursive: true });
  const books = ${JSON.stringify(BOOKS)}.map((name, at) => {
    const db = new (require('node:sqlite').DatabaseSync)('/data/' + name);
    db.exec('PRAGMA busy_timeout = 10000; PRAGMA synchronous = OFF; PRAGMA journal_mode = ' + (at ? 'DELETE' : 'WAL'));
    db.exec(\`CREATE TABLE IF NOT EXISTS accounts AS WITH RECURSIVE n(i) AS (SELECT 1 UNION SELECT i + 1 FROM n WHERE i < 5000)
      SELECT 100 AS money, zeroblob(1000) AS padding FROM n\`);
    return db;
  });
  const pick = () => 1 + Math.floor(Math.random() * 5000);
  require('http').createServer((request, response) => {
    for (const db of books) db.exec(\`BEGIN IMMEDIATE; UPDATE accounts SET money = money - 1 WHERE rowid = \${pick()};
      UPDATE accounts SET money = money + 1 WHERE rowid = \${pick()}; COMMIT\`);
    response.end('moved');
  }).listen(process.env.PORT);`;
let [berth, bucket, password, repo] = [];

const notesOf = (server, app) => askThrough(server, app, postgres.read);

function expectBalanced(directory) {
  for (const name of BOOKS) {
    const path = join(directory, name);
    expect(statSync(path)).toMatchObject({ uid: 1234 });
    const db = new Sqlite(path);
    const sums = db.prepare('SELECT sum(money) AS total, min(money) < 100 AS hasMoved FROM accounts').get();
    expect([db.pragma('integrity_check', { simple: true }), sums]).toEqual([
      'ok',
      { total: 500_000, hasMoved: 1 },
    ]);
    db.close();
  }
}

beforeAll(async () => {
  [berth, bucket] = await Promise.all([Berth.start(), startBucket(), importStandIn(postgres.image)]);
  await berth.ok('postgres:create far-db');
  await berth.ok('apps:create far');
  await berth.ok('storage:mount far far-files:/www/files');
  await berth.ok('postgres:link far-db far');
  await berth.ok('domains:add far www.far.test');
  repo = await berth.deployed('far', {
    ...notesApp(postgres, 'first'),
    Procfile: 'web: exec busybox httpd -f -p 5000 -h /www\nworker: exec sleep 1000',
    'app.json': JSON.stringify({
      formation: { web: { quantity: 1 }, worker: { quantity: 1 } },
      cron: [{ command: 'true', schedule: '@daily' }],
    }),
  });
  await askThrough(berth, 'far', postgres.write('saved'));
  writeFileSync(join(berth.dataDir, 'storage/far-files/note'), 'saved');
  await berth.ok('apps:create far-ledger');
  await berth.ok('storage:mount far-ledger ledger:/data');
  await berth.deployed('far-ledger', script(LEDGER, 'USER 1234'));
}, 400_000);
afterAll(() => berth.dispose().finally(() => bucket.close()), 200_000);

test('setup shows the password once, and no secret is shown, logged or in the process list', async () => {
  expect(await berth.ok('status')).toContain('Backups do not leave this server');
  const printed = await berth.ok(`backup:setup ${bucket.url}`, { input: asLines(KEYS) });
  [, password] = /^RESTIC_PASSWORD=(\w+)$/m.exec(printed);
  expect(printed).toMatch(/7 days, 4 weeks and 6 months[\s\S]*next backup is at \d/);

  const seen = new Set();
  const watch = setInterval(() => commandLines().map((line) => seen.add(line)), 300);
  const said = await berth.ok('backup:run').finally(() => clearInterval(watch));
  const stop = steadyLoad(berth.httpPort, 'far-ledger.berth.test', 2, 300_000, {
    method: 'GET',
    body: undefined,
  });
  const archive = await bytesOf(berth, 'backup:create --no-images');
  expect([said, (await stop()).failures]).toEqual([expect.stringContaining('Backed up 2 apps'), []]);
  expect([...seen].some((line) => line.startsWith('/restic backup'))).toBe(true);
  const later = [
    await berth.ok(`backup:setup ${bucket.url}`),
    await berth.ok('backup:report'),
    await berth.ok('events'),
  ];
  for (const secret of [password, KEYS.AWS_SECRET_ACCESS_KEY])
    expect([...seen, said, berth.log, ...later].filter((text) => text.includes(secret))).toEqual([]);
  expect(await berth.json('backup:list')).toMatchObject([
    { whole: true, apps: ['far', 'far-ledger'], this_server: true },
  ]);

  expect(archive.length).toBeLessThan(15_000_000);
  const directory = scratchDir();
  await succeed(
    run('sh', ['-c', "tar -xO --wildcards 'storage.tar.*' | tar -x"], { cwd: directory, input: archive }),
  );
  expect(readdirSync(join(directory, 'ledger')).sort()).toEqual(['plain', BOOKS[0]]);
  expectBalanced(join(directory, 'ledger'));
  await berth.ok('backup:restore --app far-ledger --as far-twin', { input: archive });
  expect(await berth.page('far-twin')).toBe('moved');
  const [original, twin] = ['ledger', 'far-twin-ledger'].map((name) =>
    statSync(join(berth.dataDir, 'storage', name, 'plain')),
  );
  expect(twin).toMatchObject({ uid: 1234, gid: original.gid, mode: original.mode });
  await berth.ok('apps:destroy --force far-twin');
});

test('a trial restore compares the rows, runs no app, and leaves nothing', async () => {
  const since = String(Math.floor(Date.now() / 1000));
  expect(await berth.ok('backup:verify')).toContain('far-db loads, with 1 table and 1 row as recorded');
  const until = String(Math.ceil(Date.now() / 1000));
  const created = await docker('events', '--since', since, '--until', until, '--filter', 'event=create');
  expect(created).not.toContain('berth.app=far');
  expect([
    readdirSync(join(berth.dataDir, 'databases')).length,
    readdirSync(join(berth.dataDir, 'scratch')),
  ]).toEqual([1, []]);
  expect(await berth.ok('status')).toMatch(/A restore was last proved \d+ \w+ ago/);
  expect(Date.parse((await berth.json('status')).backups.proved_at)).toBeGreaterThanOrEqual(since * 1000);
});

test('a dump that has fewer rows than were recorded fails the trial', async () => {
  const [restic, directory] = [resticOn(bucket.url, password), scratchDir()];
  const [{ id }] = await berth.json('backup:list');
  await restic('restore', id, '--target', directory);
  const about = join(directory, 'server/about.json');
  writeFileSync(about, readFileSync(about, 'utf8').replace('"rows":1', '"rows":2'));
  const saved = await succeed(
    restic.begin(['backup', '--tag', 'berth', ...readdirSync(directory)], { cwd: directory }).done,
  );
  const [, changed] = /snapshot (\w+) saved/.exec(saved);
  expect(await berth.refused(`backup:verify ${changed}`)).toContain('"public.notes" has 1 of its 2 rows');
  await restic('forget', changed);
});

test('a dump whose rows, grants or passwords are not those recorded fails the trial', async () => {
  const restic = resticOn(bucket.url, password);
  const [{ id }] = await berth.json('backup:list');
  const dumpAfter = async (input) => {
    await berth.ok('postgres:clone far-db tampered');
    await berth.ok('postgres:connect tampered', {
      input: `${input}; \\connect postgres\nALTER DATABASE tampered RENAME TO far_db`,
    });
    const dump = await bytesOf(berth, 'postgres:enter tampered pg_dump -U postgres -Fc far_db');
    await berth.ok('postgres:destroy --force tampered');
    return dump;
  };
  const changedRows = await dumpAfter("UPDATE notes SET text = 'SAVED'; GRANT SELECT ON notes TO PUBLIC");
  const otherPassword = (directory) => {
    const db = new Sqlite(join(directory, 'server/berth.db'));
    db.exec(
      "UPDATE releases SET config = replace(config, 'postgres:' || (SELECT password FROM databases), 'postgres:other')",
    );
    db.close();
  };
  for (const [tamper, complaint] of [
    [
      (directory) => writeFileSync(join(directory, 'dumps/postgres-far-db'), changedRows),
      /"table public.notes" differs.*the rows of "public.notes" differ/,
    ],
    [otherPassword, /far cannot log in with its DATABASE_URL/],
  ]) {
    const directory = scratchDir();
    await restic('restore', id, '--target', directory);
    tamper(directory);
    const saved = await succeed(
      restic.begin(['backup', '--tag', 'berth', ...readdirSync(directory)], { cwd: directory }).done,
    );
    const [, changed] = /snapshot (\w+) saved/.exec(saved);
    expect(await berth.refused(`backup:verify ${changed}`)).toMatch(complaint);
    await restic('forget', changed);
  }
});

test('a copy has data of its own, none of the domains, and no worker or cron', async () => {
  await askThrough(berth, 'far', postgres.write('later'));
  await berth.ok('backup:restore --from latest --app far --as far-copy');
  await askThrough(berth, 'far-copy', postgres.write('copied'));
  expect([await notesOf(berth, 'far-copy'), await notesOf(berth, 'far')]).toEqual([
    'saved\ncopied',
    'saved\nlater',
  ]);
  expect(await berth.page('far-copy', '/files/note')).toBe('saved');
  expect(await berth.ok('storage:list far-copy')).toContain('far-copy-files');
  expect(await berth.ok('domains:report far-copy --domains-app-vhosts')).toBe('far-copy.berth.test');
  expect(await berth.json('cron:list far-copy')).toMatchObject([{ next_run: null }]);
  expect((await berth.containers('far-copy')).length).toBe(1);
  await berth.ok('ps:set far-copy workers-and-cron on');
  await berth.ok('ps:restart far-copy');
  expect(await berth.ok('ps:report far-copy')).toMatch(/worker 1: +running/i);
  for (const command of [
    'apps:destroy --force far-copy',
    'postgres:destroy --force far-copy-db',
    'storage:destroy --force far-copy-files',
  ])
    await berth.ok(command);
});

test('nothing that exists is replaced without --force, and what it held is kept', async () => {
  writeFileSync(join(berth.dataDir, 'storage/far-files/note'), 'later');
  await berth.ok('config:set --no-restart far LATER=yes');
  expect(await berth.refused('backup:restore --from latest')).toContain('--app <name>');
  expect(await berth.refused('backup:restore --from latest --app far')).toContain(
    `has the app far, the database far-db, the storage ${IMAGE_VOLUME} and the storage far-files already`,
  );
  expect(await berth.refused('backup:restore --from latest --app nobody')).toContain(
    'No backup has the app nobody',
  );
  expect(await notesOf(berth, 'far')).toBe('saved\nlater');

  const printed = await berth.ok('backup:restore --from latest --app far --force');
  expect([await notesOf(berth, 'far'), await berth.page('far', '/files/note')]).toEqual(['saved', 'saved']);
  expect(await berth.ok('config:show far')).not.toContain('LATER');
  const [, aside] = /kept as the storage (far-files\S+)/.exec(printed);
  expect(readFileSync(join(berth.dataDir, 'storage', aside, 'note'), 'utf8')).toBe('later');
  expect(await berth.ok('postgres:backups far-db')).toContain('-replaced');
});

test('a deleted app comes back while another serves, even after a later backup', async () => {
  const { Image } = await inspect((await berth.containers('far'))[0]);
  for (const command of [
    'apps:destroy --force far',
    'postgres:destroy --force far-db',
    'storage:destroy --force far-files',
    `storage:destroy --force ${IMAGE_VOLUME}`,
  ])
    await berth.ok(command);
  expect(await docker('images', '--quiet', '--no-trunc')).not.toContain(Image);
  expect(await berth.ok('backup:run')).not.toContain('Sending image');

  await berth.ok('storage:mount far-ledger far-files:/theirs');
  expect(await berth.refused('backup:restore --from latest --app far --force')).toContain(
    'far-files belongs to far-ledger',
  );
  await berth.ok('storage:unmount far-ledger /theirs');
  await berth.ok('storage:destroy --force far-files');

  const stop = steadyLoad(berth.httpPort, 'far-ledger.berth.test', 1, 300_000, {
    method: 'GET',
    body: undefined,
  });
  expect(await berth.ok('backup:restore --from latest --app far')).not.toContain('built again');
  expect((await stop()).failures).toEqual([]);
  expect([await notesOf(berth, 'www.far.test'), await berth.page('far', '/files/note')]).toEqual([
    'saved',
    'saved',
  ]);
  expect((await berth.containers('far')).length).toBe(2);
  expect(await repo.remoteRef()).toBe(await repo.ok('rev-parse', 'HEAD'));
  expect(existsSync(join(berth.dataDir, 'storage/.restoring'))).toBe(false);
});

test('a lost server comes back under a newer restic, and builds what ran if images were left out', async () => {
  const rolledBack = await berth.deployed('far-site', site('good'));
  await rolledBack.pushed(site('bad'));
  await berth.ok('releases:rollback far-site');
  await berth.ok('apps:lock far-site');
  await berth.ok('backup:set images false');
  const stop = steadyLoad(berth.httpPort, 'far-ledger.berth.test', 2, 300_000, {
    method: 'GET',
    body: undefined,
  });
  await berth.ok('backup:run');
  expect((await stop()).failures).toEqual([]);
  await berth.ok('apps:unlock far-site');
  await berth.dispose();

  berth = await Berth.start([], {}, withNewerRestic());
  const setUp = `backup:setup --existing ${bucket.url}`;
  expect(await berth.refused(setUp, { input: asLines(KEYS) })).toContain('no password came');
  expect(await berth.refused(setUp, { input: asLines({ ...KEYS, RESTIC_PASSWORD: 'wrong' }) })).toContain(
    'not the password',
  );
  await berth.ok(setUp, {
    input: asLines({ RESTIC_REPOSITORY: bucket.url, RESTIC_PASSWORD: password, ...KEYS }),
  });
  await berth.ok('backup:run');
  expect(await berth.ok('backup:restore --from latest')).toContain(
    'no image of far-site, so it is built again',
  );
  rmSync(join(berth.home, 'known_hosts'));
  expect([await notesOf(berth, 'www.far.test'), await berth.page('far-site')]).toEqual(['saved', 'good']);
  expect((await berth.ssh('apps:locked far-site')).code).toBe(0);
  await berth.ok('ps:stop far-ledger');
  expectBalanced(join(berth.dataDir, 'storage/ledger'));
  await berth.ok('backup:run');
  await berth.ok('backup:verify');
});
