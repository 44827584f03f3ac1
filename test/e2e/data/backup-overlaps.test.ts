// Backups and restores that meet other changes to the server.
import { rmSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import Sqlite from 'better-sqlite3';
import { expect, test } from 'vitest';
import { dynoApp, site } from '../../support/apps.ts';
import { claimPort, Repo } from '../../support/berth.ts';
import { bytesOf } from '../../support/databases.ts';
import { importStandIn } from '../../support/engine.ts';
import { ownBerth } from '../../support/own-berth.ts';
import { eventually } from '../../support/processes.ts';

test('a backup that meets a push has one commit in its database and its repository', async () => {
  const [old, fresh] = [await ownBerth(), await ownBerth()];
  const repo = await old.deployed('moving', site('one'));
  const commit = await repo.commit(site('two', `RUN echo "hol""ding" ${crypto.randomUUID()}; sleep 3`));
  const push = repo.startPush();
  await push.until(/ holding/);
  const input = await bytesOf(old, 'backup:create');
  await old.ok('apps:destroy --force moving');
  await fresh.ok('config:set --global MINE=1');
  const [, kept] = /are kept in (\S+)/.exec(await fresh.ok('backup:restore', { input }));
  rmSync(join(fresh.home, 'known_hosts'));
  const copy = Object.assign(new Repo(fresh, 'moving'), { dir: repo.dir });
  expect([await fresh.page('moving'), await copy.remoteRef()]).toEqual(['two', commit]);
  expect(new Sqlite(join(kept, 'berth.db')).prepare('SELECT key FROM global_config').pluck().all()).toEqual([
    'MINE',
  ]);
});

test("a restored app keeps today's passwords, and takes no port or domain from another", async () => {
  const berth = await ownBerth();
  await berth.deployed('neighbouring', dynoApp());
  const port = claimPort();
  await berth.ok('apps:create restored');
  await berth.ok(`ports:add restored tcp:${port}:5000`);
  await berth.deployed('restored', site('restored'));
  await berth.ok('redirect:set restored taken.test elsewhere.example');
  const input = await bytesOf(berth, 'backup:create --no-images');
  await berth.ok('http-auth:enable restored ada secret');
  await berth.ok('ports:clear restored');
  await berth.ok('domains:remove restored taken.test');
  await berth.ok('domains:add neighbouring taken.test');
  await berth.ok(`ports:add neighbouring tcp:${port}:5000`);
  const { code, stderr } = await berth.ssh('backup:restore --app restored --force', { input });
  expect([code, stderr]).toEqual([
    0,
    expect.stringMatching(/today's HTTP passwords.*neighbouring has port/s),
  ]);
  expect((await berth.get('restored')).status).toBe(401);
  expect(await berth.page('taken.test')).toBe('web.1');
  expect(await text(connect(port, '127.0.0.1').end('GET / HTTP/1.0\r\n\r\n'))).toContain('web.1');
});

test('a backup and a deploy that promotes itself both finish, and a push says what it waits for', async () => {
  await importStandIn('postgres:17');
  const berth = await ownBerth();
  const verified = { 'app.json': JSON.stringify({ berth: { verify: 'true' } }) };
  await berth.ok('postgres:create shared');
  for (const app of ['staging', 'production']) {
    await berth.ok(`apps:create ${app}`);
    await berth.ok(`postgres:link shared ${app}`);
  }
  await berth.ok('releases:set staging promote-to production');
  const repo = await berth.deployed('staging', { ...site('one'), ...verified });
  await berth.ok('postgres:connect shared', { input: 'CREATE TABLE notes (text text);' });

  await repo.commit(site('two', `RUN echo "hol""ding" ${crypto.randomUUID()}; sleep 2`));
  const push = repo.startPush();
  await push.until(/ holding/);
  await bytesOf(berth, 'backup:create --no-images');
  expect([(await push.done).code, await berth.page('production')]).toEqual([0, 'two']);

  // The dump cannot read the table for as long as this transaction lasts.
  const blocker = berth.startSsh('postgres:connect shared', { keepStdin: true });
  blocker.child.stdin.write("BEGIN; LOCK TABLE notes; SELECT 'lo' || 'cked';\n");
  await blocker.until('locked');
  const backup = bytesOf(berth, 'backup:create --no-images');
  const waiting = 'SELECT count(*) FROM pg_locks WHERE NOT granted;';
  await eventually(async () =>
    expect(await berth.ok('postgres:connect shared', { input: waiting })).toMatch(/\b1\n/),
  );
  await repo.commit(site('three'));
  const late = repo.startPush();
  await late.until(/Waiting for staging, which is busy with backup:create by admin \(.*shared/);
  await berth.ok('releases:rollback production');
  blocker.child.stdin.end();
  await backup;
  expect([(await late.done).code, await berth.page('production')]).toEqual([0, 'three']);
});

test('a promotion and a drain that were removed since a backup do not come back with a restore', async () => {
  const berth = await ownBerth();
  await berth.ok('apps:create production');
  await berth.deployed('staging', site('one'));
  await berth.ok('releases:set staging promote-to production');
  await berth.ok(`drains:add --app staging vendor syslog://127.0.0.1:${claimPort()}`);
  const input = await bytesOf(berth, 'backup:create --no-images');
  await berth.ok('releases:set staging promote-to');
  await berth.ok('drains:remove --app staging vendor');
  await berth.ok('backup:restore --app staging --force', { input });
  expect([
    await berth.ok('releases:report staging --releases-promote-to'),
    await berth.json('drains:list'),
  ]).toEqual(['', []]);
});

test('a restore takes no drain from an app that was renamed, and a copy keeps no port of the app that it replaces', async () => {
  const berth = await ownBerth();
  await berth.ok('apps:create shop');
  await berth.ok(`drains:add --app shop vendor syslog://127.0.0.1:${claimPort()}`);
  const input = await bytesOf(berth, 'backup:create --no-images');
  await berth.ok('apps:rename shop store');
  expect(await berth.ok('backup:restore --app shop', { input })).not.toContain('drains again');
  expect(await berth.json('drains:list')).toMatchObject([{ app: 'store' }]);

  await berth.ok(`ports:add store tcp:${claimPort()}:5000`);
  await berth.ok('maintenance:enable store');
  await berth.ok('backup:restore --app shop --as store --force', { input });
  expect((await berth.ssh('ports:list store')).output).not.toContain('tcp');
  expect(await berth.ok('maintenance:report store --maintenance-enabled')).toBe('false');
});
