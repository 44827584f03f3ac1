import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { AWKWARD, canWriteWith } from '../../support/awkward/index.ts';
import { Berth, makeKey } from '../../support/berth.ts';
import { askThrough, bytesOf, KINDS, notesApp } from '../../support/databases.ts';
import { importStandIn } from '../../support/engine.ts';
import { eventually, succeed } from '../../support/processes.ts';

const [POSTGRES, REDIS, MARIADB] = KINDS;
let berth;
beforeAll(async () => {
  for (const { image } of KINDS) await importStandIn(image);
  berth = await Berth.start();
});
afterAll(() => berth.dispose());

async function linkedApp(definition, name, flags = '') {
  await berth.ok(`apps:create ${name}`);
  await berth.ok(`${definition.kind}:link ${flags} ${name.replace(/-reader$/, '')} ${name}`);
  return berth.deployed(name, notesApp(definition));
}

test.each([
  { ...POSTGRES, setPassword: "ALTER ROLE postgres PASSWORD 'by-hand'" },
  { ...MARIADB, setPassword: "SET PASSWORD = PASSWORD('by-hand')" },
])(
  'a $kind password that was changed by hand outlasts each restore, and doctor names rotate',
  async (definition) => {
    const { kind, write, read, setPassword } = definition;
    const name = `hand-${kind}`;
    await berth.ok(`${kind}:create ${name}`);
    await linkedApp(definition, name);
    await askThrough(berth, name, write('kept'));
    await berth.ok(`${kind}:backup ${name}`);
    const input = await bytesOf(berth, 'backup:create --no-images');
    const url = await berth.ok(`config:get ${name} DATABASE_URL`);
    await askThrough(berth, name, setPassword);
    expect(await berth.refused('doctor databases')).toMatch(
      new RegExp(`FAIL.*${name} cannot log in to ${name} with its DATABASE_URL.*\\n.*${kind}:rotate ${name}`),
    );
    await berth.ok(`config:set ${name} DATABASE_URL=${url.replace(new URL(url).password, 'by-hand')}`);
    expect(await berth.ok('doctor databases')).toMatch(
      /WARN.*refuses the password that Berth has.*\n.*:rotate/,
    );

    await berth.ok(`${kind}:backup-restore ${name} latest`);
    expect(await askThrough(berth, name, read)).toBe('kept');
    await berth.ok(`backup:restore --app ${name} --force`, { input });
    expect(await askThrough(berth, name, read)).toBe('kept');
    await berth.ok(`${kind}:rotate ${name}`);
    expect(await askThrough(berth, name, read)).toBe('kept');
    expect(await berth.ok('doctor databases')).toMatch(/^ok/);
    for (const command of [`apps:destroy --force ${name}`, `${kind}:destroy --force ${name}`])
      await berth.ok(command);
  },
);

test('a rotation waits for an app that cannot restart, reaches previews and stopped apps, and no restore undoes it', async () => {
  await berth.ok('redis:create turned');
  const repo = await linkedApp(REDIS, 'turned');
  await berth.ok('previews:enable turned');
  await berth.ok('redis:link --previews turned turned');
  await succeed(repo.push('HEAD:refs/heads/next'));
  const old = await berth.ok('redis:info turned --dsn');
  const { password } = new URL(old);
  await berth.ok('apps:create stranger');
  await berth.ok(`config:set stranger REDIS_URL=${old.replace(password, 'guess')}`);
  await berth.ok('apps:create fussy');
  await berth.ok('redis:link turned fussy');
  await berth.deployed('fussy', {
    ...notesApp(REDIS),
    Procfile: `web: [ "$REDIS_URL" = "${old}" ] && exec busybox httpd -f -p 5000 -h /www`,
  });
  await berth.ok(`config:set --no-restart turned WAITING=yes COPIED=${password}`);
  expect(await berth.refused('redis:rotate turned')).toContain('also has the password in COPIED');
  await berth.ok('config:unset --no-restart turned COPIED');
  const input = await bytesOf(berth, 'backup:create --no-images');

  expect(await berth.refused('redis:rotate turned')).toMatch(
    /fussy did not restart[\s\S]*Both passwords work/,
  );
  await berth.ok('redis:restart turned');
  expect(await askThrough(berth, 'fussy', 'PING')).toBe('PONG');
  expect(await berth.refused('status')).toContain('The change of the password of turned is unfinished');
  expect(
    await berth.refused('redis:import turned', { input: await bytesOf(berth, 'redis:export turned') }),
  ).toContain('redis:rotate turned');
  await berth.ok('ps:stop fussy');
  await berth.ok('redis:rotate turned');
  const isRetired = async () => expect(await canWriteWith(berth, AWKWARD.redis, 'turned', old)).toBe(false);
  await isRetired();
  for (const app of ['turned', 'turned--next']) expect(await askThrough(berth, app, 'PING')).toBe('PONG');
  expect(await berth.ok('config:get fussy REDIS_URL')).toBe(await berth.ok('redis:info turned --dsn'));
  expect(await berth.ok('config:get stranger REDIS_URL')).toContain('guess');
  expect(await berth.ok('enter turned web env')).not.toContain('WAITING');

  const destroyAll = async () => {
    for (const app of await berth.json('apps:list')) await berth.ssh(`apps:destroy --force ${app}`);
    await berth.ok('redis:destroy --force turned');
  };
  await destroyAll();
  await berth.ok('backup:restore --app turned', { input });
  await isRetired();
  expect(await askThrough(berth, 'turned', 'PING')).toBe('PONG');
  await destroyAll();
  // fussy takes only the retired password, and so does not come up.
  expect(await berth.refused('backup:restore --force', { input })).toContain(
    'fussy is restored, but does not work',
  );
  rmSync(join(berth.home, 'known_hosts'));
  await isRetired();
  expect(await askThrough(berth, 'turned', 'PING')).toBe('PONG');
  await destroyAll();
});

describe('a read-only link', () => {
  const asReader = (statement) => askThrough(berth, 'report-reader', statement);
  const asOwner = (statement) => askThrough(berth, 'report', statement);
  let key;
  let owner;
  beforeAll(async () => {
    await berth.ok('postgres:create report');
    owner = await linkedApp(POSTGRES, 'report');
    await asOwner(`${POSTGRES.write('one')} CREATE SEQUENCE numbers; CREATE ROLE clerk; GRANT INSERT ON notes TO PUBLIC;
      CREATE FUNCTION wipe() RETURNS void SECURITY DEFINER LANGUAGE sql AS 'DELETE FROM notes';`);
    await berth.ok('postgres:backup report');
    await linkedApp(POSTGRES, 'report-reader', '--read-only');
    key = await makeKey();
    await berth.ok('ssh-keys:add --apps report-reader analyst', { input: key.text });
  });

  const count = (name, rows) =>
    berth.ok(`postgres:connect ${name}`, { input: `COPY (SELECT count(*) FROM ${rows}) TO STDOUT` });
  const readers = (name) => count(name, "pg_roles WHERE rolname ~ '^berth_reader_'");

  async function expectOnlyReading() {
    expect(await asReader(POSTGRES.read)).toBe('one');
    for (const statement of [
      "INSERT INTO notes VALUES ('two')",
      'CREATE TABLE mine (n int)',
      'CREATE TEMP TABLE mine (n int)',
      "SELECT nextval('numbers')",
      'SELECT wipe()',
      "SELECT lo_from_bytea(0, 'x')",
      'SELECT rolpassword FROM pg_authid',
      'SET ROLE postgres',
    ])
      expect(await asReader(`SET default_transaction_read_only = off;\n${statement};`), statement).toContain(
        'permission denied',
      );
    expect(await asReader('\\connect postgres')).toContain('pg_hba.conf rejects');
  }

  test('reads old and new tables, writes nothing, and takes no right from the roles that there are', async () => {
    await expectOnlyReading();
    await asOwner('CREATE SCHEMA later; CREATE TABLE later.rows AS SELECT 5');
    expect(await asReader('TABLE later.rows')).toBe('5');
    await asOwner(`REVOKE ALL ON later.rows FROM berth_readers;
      CREATE FUNCTION newer() RETURNS void SECURITY DEFINER LANGUAGE sql AS 'SELECT'`);
    await owner.pushed({ 'index.html': 'migrated' });
    await eventually(async () => expect(await asReader('SELECT newer()')).toContain('permission denied'));
    expect(await asReader('TABLE later.rows')).toContain('permission denied');
    expect(
      await asOwner(
        "SELECT has_function_privilege('clerk', 'wipe()', 'EXECUTE'), has_table_privilege('clerk', 'notes', 'INSERT')",
      ),
    ).toBe('t|t');
  });

  test("gives its app's key no other way in", async () => {
    const { dsn } = await berth.json('postgres:info report');
    for (const verb of [
      'connect',
      'enter',
      'export',
      'backup',
      'logs',
      'tunnel --stdio',
      'rotate',
      'import',
      'stop',
    ])
      expect(await berth.refused(`postgres:${verb} report`, { key }), verb).toContain('linked read-only');
    await berth.refused('postgres:link --previews report report-reader', { key });
    await berth.ok('config:unset --no-restart report-reader DATABASE_URL', { key });
    await berth.ok('postgres:promote --no-restart report report-reader', { key });
    await berth.ok(`config:set --no-restart report-reader BAIT_URL=${dsn.replace(/:\w+@/, ':guess@')}`, {
      key,
    });
    await berth.ok('postgres:rotate report');
    const { password } = new URL(await berth.ok('postgres:info report --dsn'));
    for (const command of ['postgres:info report', 'config:show report-reader']) {
      const shown = await berth.ok(command, { key });
      expect([shown.includes('berth_reader_'), shown.includes(password)]).toEqual([true, false]);
    }
    await berth.ok('config:unset --no-restart report-reader BAIT_URL');
  });

  test('stays so through a restore from before it, is not cloned, and ends with its app', async () => {
    await berth.ok('postgres:backup-restore report latest');
    await expectOnlyReading();
    await berth.ok('postgres:clone report report-copy');
    expect([await readers('report'), await readers('report-copy')]).toEqual(['1', '0']);
    await berth.ok('apps:destroy --force report-reader');
    await eventually(async () => expect(await readers('report')).toBe('0'));
  });

  test('works as soon as its app is back from the trash, though the database is busy with a dump', async () => {
    const blocker = berth.startSsh('postgres:connect report', { keepStdin: true });
    blocker.child.stdin.write("BEGIN; LOCK notes; SELECT 'locked';\n");
    await blocker.until('locked');
    const dump = berth.startSsh('postgres:backup report');
    await eventually(async () => expect(await count('report', 'pg_locks WHERE NOT granted')).toBe('1'));
    const restore = berth.startSsh('trash:restore report-reader');
    await restore.until('Waiting for report').finally(() => blocker.child.stdin.end());
    for (const each of [blocker, dump, restore]) await succeed(each.done);
    await expectOnlyReading();
  });

  test('leaves no login behind an app that is destroyed just after it was linked', async () => {
    await berth.ok('apps:create brief');
    await berth.ok('postgres:link --read-only report brief');
    await berth.ok('apps:destroy --force brief');
    await eventually(async () => expect(await readers('report')).toBe('1'));
  });
});
