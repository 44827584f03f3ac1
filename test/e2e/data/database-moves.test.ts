import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { Berth, scratchDir } from '../../support/berth.ts';
import { askThrough, KINDS, notesApp } from '../../support/databases.ts';
import { docker, importStandIn } from '../../support/engine.ts';
import { eventually, run, succeed } from '../../support/processes.ts';

const [POSTGRES, ...OTHERS] = KINDS;
const ask = (statement) => askThrough(berth, 'upgraded', statement);
let berth;
beforeAll(async () => {
  for (const image of ['postgres:18', ...KINDS.map((each) => each.image)]) await importStandIn(image);
  berth = await Berth.start();
});
afterAll(() => berth.dispose());

test('an upgrade to the next major version keeps every write that was confirmed, and the URL', async () => {
  await berth.ok('postgres:create upgraded');
  await berth.ok('apps:create upgraded');
  await berth.ok('postgres:link upgraded upgraded');
  await berth.deployed('upgraded', notesApp(POSTGRES));
  await ask(`${POSTGRES.write('0')} ALTER SYSTEM SET work_mem = '7MB';`);
  const confirmed = ['0'];
  const upgrade = berth.startSsh('postgres:upgrade upgraded --image-version 18');
  for (let number = 1; upgrade.code === undefined; number++)
    if ((await ask(`INSERT INTO notes VALUES (${number}) RETURNING 'done';`)) === 'done')
      confirmed.push(String(number));
  expect(await succeed(upgrade.done)).toContain('upgraded now runs postgres:18');
  expect((await ask(POSTGRES.read)).split('\n')).toEqual(expect.arrayContaining(confirmed));
  expect(await ask('SHOW work_mem; SHOW server_version;')).toMatch(/^7MB\n18\./);
  expect(await berth.ok('postgres:upgrade upgraded')).toContain('already runs the newest postgres:18');
});

test('an upgrade that fails or is killed leaves the old server, and apps reach it again', async () => {
  await ask('CREATE TABLE newer (a int, b int GENERATED ALWAYS AS (a + 1) VIRTUAL);');
  const count = await ask('SELECT count(*) FROM notes;');
  expect(await berth.refused('postgres:upgrade upgraded --image-version 17')).toContain('Nothing changed');
  expect(await ask('SELECT count(*) FROM notes;')).toBe(count);

  const upgrade = berth.startSsh('postgres:upgrade upgraded --image-version 17');
  await upgrade.until('Loading its dump');
  await berth.stop('SIGKILL');
  await berth.start();
  await eventually(async () => expect(await ask('SELECT count(*) FROM notes;')).toBe(count), 90_000);
  expect(await berth.ok('postgres:info upgraded --version')).toBe('postgres:18');
  await berth.ok('trash:empty');
  await eventually(() => expect(readdirSync(join(berth.dataDir, 'databases'))).toHaveLength(1), 90_000);
  await berth.ok('postgres:stop upgraded');
});

test.each(OTHERS)(
  '$kind is cloned, and the clone is moved to another image',
  async ({ kind, image, write, read }) => {
    const notesOf = (name) => berth.ok(`${kind}:connect ${name}`, { input: `${read}\n` });
    await berth.ok(`${kind}:create original`);
    await berth.ok(`${kind}:connect original`, { input: `${write('first')}\n` });
    await berth.ok(`${kind}:clone original twin`);
    expect(await berth.refused(`${kind}:clone original twin`)).toContain('already exists');
    await berth.ok(`${kind}:connect twin`, { input: `${write('second')}\n` });
    const input = `FROM ${image}\nLABEL next=version`;
    await succeed(
      run('docker', ['build', '--tag', `${kind}:next`, '-'], { input, env: { DOCKER_BUILDKIT: '' } }),
    );
    await berth.ok(`${kind}:upgrade twin --image-version next`);
    expect([await notesOf('original'), await notesOf('twin')]).toEqual([
      expect.stringMatching(/first$/),
      expect.stringMatching(/first\nsecond$/),
    ]);
    await berth.ok(`${kind}:destroy --force twin`);
    await docker('rmi', `${kind}:next`);
  },
);

test('a trial restore compares each kind, and leaves a stopped one stopped', async () => {
  await berth.ok('mariadb:connect original', {
    input: "CREATE TABLE `odd `` na'me` AS SELECT 1 UNION SELECT 2; DO SLEEP(3);",
  });
  await berth.ok(`backup:setup ${scratchDir()}`);
  await berth.ok('backup:set images false');
  await berth.ok('backup:run');
  expect(await berth.ok('backup:verify')).toMatch(
    /original loads, with 2 tables and 3 rows as recorded\n.*\n.*upgraded loads, with 2 tables and [1-9]\d* rows? as recorded\n.*\n.*original loads, with 1 table and 1 row as recorded\n/,
  );
  expect(await berth.ok('postgres:info upgraded --status')).toBe('stopped');
});

test('an upgrade from 14 keeps the rights that were its defaults, and those that a read-only link took', async () => {
  const grant = 'GRANT ALL ON FUNCTION pg_catalog.pg_logical_emit_message(boolean, text, text) TO team;';
  await importStandIn('postgres:14');
  await berth.ok('postgres:create aged --image-version 14');
  await berth.ok('postgres:connect aged', {
    input: `CREATE ROLE team; CREATE TABLE notes AS SELECT '${grant}' AS text; CREATE DATABASE other;`,
  });
  await berth.ok('apps:create aged-reports');
  await berth.ok('postgres:link --read-only aged aged-reports');
  await berth.ok('postgres:upgrade aged --image-version 17');
  const mayEmit = (role) => `bool_or(has_function_privilege('${role}', oid, 'EXECUTE'))`;
  const mayCreate = "COPY (SELECT has_schema_privilege('public', 'public', 'CREATE')) TO STDOUT;";
  const input = `COPY notes TO STDOUT;
    COPY (SELECT ${mayEmit('team')}, ${mayEmit('public')} FROM pg_proc WHERE proname = 'pg_logical_emit_message') TO STDOUT;
    ${mayCreate}\n\\set QUIET\n\\connect other\n${mayCreate}`;
  expect(await berth.ok('postgres:connect aged', { input })).toBe(`${grant}\nt\tf\nf\nt`);
});
