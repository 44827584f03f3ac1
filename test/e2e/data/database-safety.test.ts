import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { site } from '../../support/apps.ts';
import { Berth, scratchDir } from '../../support/berth.ts';
import { bytesOf } from '../../support/databases.ts';
import { buildImage, docker, importStandIn } from '../../support/engine.ts';
import { run, succeed } from '../../support/processes.ts';
import { serverJar } from '../../support/zips.ts';

let berth;
beforeAll(async () => {
  for (const image of ['postgres:17', 'mariadb:11.8']) await importStandIn(image);
  berth = await Berth.start();
  await berth.ok('postgres:create safe');
});
afterAll(() => berth.dispose());

const sql = (input, database = 'safe') =>
  berth.ok(`postgres:enter safe psql -qAt -v ON_ERROR_STOP=1 -U postgres ${database}`, { input });
const dumpBy = (command) => bytesOf(berth, `postgres:enter safe ${command}`);

test("a link's variable outlasts --replace and clear, and link gives it back after an unset", async () => {
  await berth.deployed('safe-app', site('one'));
  await berth.ok('postgres:link safe safe-app');
  await berth.ok('config:set safe-app OLD=1');
  const url = await berth.ok('config:get safe-app DATABASE_URL');
  expect(await berth.ok('config:import --replace safe-app', { input: 'NEW=1' })).toMatch(
    /Unsetting OLD\n.*Keeping DATABASE_URL/,
  );
  await berth.ok('config:clear safe-app');
  expect(await berth.json('config:export safe-app')).toEqual({ DATABASE_URL: url });
  expect((await berth.ssh('config:unset safe-app DATABASE_URL')).stderr).toContain(
    'postgres:link safe safe-app',
  );
  await berth.ok('postgres:link safe safe-app');
  expect(await berth.ok('config:get safe-app DATABASE_URL')).toBe(url);
});

test('settings, and tables beside the database, outlast a restore', async () => {
  await sql(`CREATE SCHEMA shop; CREATE TABLE shop.items AS SELECT 'kept' AS name;
    ALTER DATABASE safe SET search_path = shop, public; ALTER ROLE postgres IN DATABASE safe SET work_mem = '5MB';
    ALTER ROLE postgres SET lock_timeout = '7min'; ALTER SYSTEM SET max_connections = 123;`);
  await sql("CREATE TABLE aside AS SELECT 'too' AS name", 'postgres');
  expect((await berth.ssh('postgres:backup safe')).stderr).toBe('');
  await sql('DROP TABLE aside; ALTER SYSTEM RESET ALL; ALTER ROLE postgres RESET ALL', 'postgres');
  await berth.ok('postgres:backup-restore safe latest');
  expect(await sql('SELECT name FROM items; SHOW work_mem; SHOW lock_timeout; SHOW max_connections')).toBe(
    'kept\n5MB\n7min\n123',
  );
  expect(await sql('SELECT name FROM aside', 'postgres')).toBe('too');
  await sql('DROP TABLE aside; ALTER SYSTEM RESET ALL; ALTER ROLE postgres RESET ALL', 'postgres');
});

test("MariaDB's own users outlast a restore", async () => {
  await berth.ok('mariadb:create users');
  const asRoot = (input) =>
    berth.ok(`mariadb:enter users sh -c 'MYSQL_PWD=$MARIADB_ROOT_PASSWORD mariadb -N -u root'`, { input });
  expect((await berth.ssh('mariadb:backup users')).stderr).toBe('');
  await asRoot(
    "CREATE USER reader IDENTIFIED BY 'x'; CREATE ROLE viewer; GRANT SELECT ON users.* TO viewer; GRANT viewer TO reader",
  );
  await berth.ok('mariadb:backup-restore users latest');
  expect(await asRoot('SHOW GRANTS FOR reader; SHOW GRANTS FOR viewer')).toMatch(
    /GRANT `viewer` TO `reader`[\s\S]*GRANT SELECT ON `users`/,
  );
  await berth.ok('mariadb:destroy --force users');
});

test("other hosts' dumps are loaded, or refused for their true cause", async () => {
  await sql(
    'CREATE SCHEMA heroku_ext; CREATE EXTENSION citext SCHEMA heroku_ext; CREATE TABLE public.people (name heroku_ext.citext PRIMARY KEY)',
  );
  await sql("INSERT INTO public.people VALUES ('Ada')");
  const clean = await dumpBy('pg_dump -U postgres --clean safe');
  const heroku = await dumpBy('pg_dump -U postgres -Fc --schema public --extension citext safe');
  const all = await dumpBy('pg_dumpall -U postgres');
  await berth.ok('postgres:import safe', { input: clean });
  expect(await sql('SELECT name FROM shop.items')).toBe('kept');
  await berth.ok('postgres:import safe', { input: heroku });
  expect(await sql('SELECT name FROM public.people')).toBe('Ada');
  expect(await berth.refused('postgres:import safe', { input: all })).toContain(
    "pg_dumpall's dump of a whole server",
  );
  const input = String(clean).replace('EXTENSION IF NOT EXISTS citext', 'EXTENSION IF NOT EXISTS absent');
  expect(await berth.refused('postgres:import safe', { input })).toContain('lacks that extension');
});

test("a stranger's dump keeps its owners and grants, whatever roles it names, or is refused", async () => {
  const roles = Array.from({ length: 60 }, (_, at) => `"Team ${at}"`);
  await berth.ok('postgres:create stranger');
  await berth.ok('postgres:connect stranger', {
    input: `${[...roles, 'viewer'].map((role) => `CREATE ROLE ${role};`).join('')}
      CREATE FUNCTION small(int) RETURNS boolean LANGUAGE plpgsql AS 'BEGIN RETURN $1 < 9; END';
      CREATE FUNCTION fine(int) RETURNS boolean LANGUAGE plpgsql AS 'BEGIN RETURN small($1); END';
      CREATE TABLE rows (tenant int CHECK (fine(tenant))); INSERT INTO rows VALUES (1), (2); ALTER TABLE rows ENABLE ROW LEVEL SECURITY;
      CREATE POLICY own ON rows TO viewer, ${roles} USING (tenant = 1); GRANT SELECT ON rows TO viewer;
      CREATE VIEW mine AS TABLE rows; ALTER VIEW mine OWNER TO viewer; REVOKE ALL ON FUNCTION small FROM PUBLIC;`,
  });
  const dump = (flags) => bytesOf(berth, `postgres:enter stranger pg_dump -U postgres ${flags} stranger`);
  const withoutGrants = await dump('-Fc --no-acl');
  expect(await berth.refused('postgres:import safe', { input: withoutGrants })).toContain('lacks the grants');
  // This is how Dokku's backups to S3 come.
  const directory = scratchDir();
  mkdirSync(join(directory, 'backup'));
  writeFileSync(join(directory, 'backup/export'), await dump('-Fc'));
  await succeed(run('tar', ['-czf', 'backup.tgz', 'backup'], { cwd: directory }));
  for (const input of [readFileSync(join(directory, 'backup.tgz')), await dump('')]) {
    await berth.ok('postgres:import safe', { input });
    expect(await sql("TABLE mine; SELECT has_function_privilege('public', 'small(int)', 'EXECUTE')")).toBe(
      '1\nf',
    );
  }
  expect(await berth.refused('postgres:import safe', { input: await dump('-Ft') })).toContain(
    '--format custom',
  );
});

test('a clone has the rows of unlogged tables, which a copy of the files would not', async () => {
  await berth.ok('postgres:connect stranger', { input: "CREATE UNLOGGED TABLE cache AS SELECT 'warm'" });
  await berth.ok('postgres:clone stranger unlogged');
  expect(await berth.ok('postgres:connect unlogged', { input: 'COPY cache TO STDOUT' })).toBe('warm');
  await berth.ok('postgres:destroy --force unlogged');
});

test('a login that was removed since the dump does not come back with it', async () => {
  const connect = (input) => berth.ok('postgres:connect stranger', { input });
  await connect("CREATE ROLE leaver LOGIN PASSWORD 'known'");
  await berth.ok('postgres:backup stranger');
  await connect("DROP ROLE leaver; CREATE ROLE joiner LOGIN PASSWORD 'new'; CREATE DATABASE newer;");
  const { stdout, stderr } = await berth.ssh('postgres:backup-restore stranger latest');
  expect([stdout, stderr]).toEqual([
    expect.stringContaining('Keeping "newer"'),
    expect.stringContaining('leaver cannot log in'),
  ]);
  expect(
    await connect(
      'COPY (SELECT rolname FROM pg_authid WHERE rolcanlogin AND rolpassword IS NOT NULL ORDER BY 1) TO STDOUT',
    ),
  ).toBe('joiner\npostgres');
});

test('a backup whose dump fails never takes a dump of the data that was replaced', async () => {
  await berth.ok('postgres:enter stranger psql -U postgres', {
    input: 'ALTER DATABASE stranger ALLOW_CONNECTIONS false',
  });
  const { code, stderr } = await berth.ssh('backup:create --no-images');
  expect([code, stderr]).toEqual([1, expect.stringContaining('The backup has no data of stranger')]);
  await berth.ok('postgres:destroy --force stranger');
  await bytesOf(berth, 'backup:create --no-images');
});

test('a MariaDB dump works although its definers do not exist, and what a dump would round is named', async () => {
  await berth.ok('mariadb:create defined');
  const connect = (input) => berth.ok('mariadb:connect defined', { input });
  await connect(`CREATE TABLE notes (text text, n float); CREATE VIEW first AS SELECT text FROM notes; CREATE VIEW second AS SELECT * FROM first;
    CREATE TRIGGER loud BEFORE INSERT ON notes FOR EACH ROW SET NEW.text = upper(NEW.text);`);
  const input = String(await bytesOf(berth, 'mariadb:export defined')).replaceAll(
    '`mariadb`@`%`',
    '`old`@`localhost`',
  );
  await berth.ok('mariadb:import defined', { input });
  expect(await connect("INSERT INTO notes VALUES ('x', 1.5); SELECT * FROM second")).toBe('text\nX');

  expect((await berth.ssh('mariadb:backup defined')).stderr).toBe('');
  await connect("INSERT INTO notes VALUES ('y', 1.2345678)");
  expect((await berth.ssh('mariadb:backup defined')).stderr).toContain('FLOAT column notes.n');
  expect(await berth.ok('doctor databases')).toMatch(/WARN.*FLOAT column notes\.n/);
  await buildImage('mariadb:rounding', 'FROM mariadb:11.8\nLABEL next=version');
  expect(await berth.refused('mariadb:upgrade defined --image-version rounding')).toContain(
    'would lack the digits',
  );
  await berth.ok('mariadb:destroy --force defined');
});

test('a database that refuses connections is down everywhere, and fails a backup that is still written', async () => {
  await berth.ok('postgres:backup safe');
  await sql('ALTER DATABASE safe ALLOW_CONNECTIONS false', 'postgres');
  expect(await berth.ok('postgres:info safe --status')).toBe('down');
  expect(await berth.refused('postgres:start safe')).toContain('refuses connections');

  const path = join(scratchDir(), 'backup.tar');
  const ssh = [...berth.sshArgs(), 'berth@127.0.0.1'];
  const stale = expect.stringContaining('only an older dump of safe');
  expect(
    await run('sh', ['-c', 'to=$1; shift; ssh "$@" backup:create > "$to"', '-', path, ...ssh]),
  ).toMatchObject({ code: 1, stderr: stale });
  const checked = await berth.refused('backup:restore --check', { input: readFileSync(path) });
  expect([checked, checked]).toEqual([stale, expect.stringContaining('It holds safe-app')]);
  expect(await berth.refused('doctor databases')).toMatch(
    /refuses connections[\s\S]*The dump of safe failed/,
  );

  const { problems } = JSON.parse((await berth.ssh('status --format json')).stdout);
  expect(problems.map(({ kind }) => kind).sort()).toEqual(['backup', 'database', 'dump']);

  await sql('ALTER DATABASE safe ALLOW_CONNECTIONS true', 'postgres');
  await berth.ok('postgres:backup safe');
  expect(await berth.ok('doctor databases')).toContain('no dump has failed');
});

test('PostgreSQL offers TLS, and a Java app gets its link as JDBC', async () => {
  await berth.ok('postgres:create offered');
  await berth.ok('apps:create jdbc-app');
  await berth.ok('postgres:link offered jdbc-app');
  const jar = serverJar('up', {
    'org/springframework/boot/A.class': '',
    'BOOT-INF/lib/postgresql-42.jar': '',
  });
  expect(await (await berth.repo('jdbc-app', { 'app.jar': jar })).pushed()).toMatch(
    /link gives the app JDBC_DATABASE_URL.*SPRING_DATASOURCE_URL/,
  );
  const { dsn } = await berth.json('postgres:info offered');
  expect(await berth.ok('run jdbc-app printenv DATABASE_URL JDBC_DATABASE_URL')).toBe(
    `${dsn}\njdbc:postgresql://berth-postgres-offered:5432/offered?user=postgres&password=${new URL(dsn).password}`,
  );
  await berth.ok('postgres:restart offered');
  const { id } = await berth.json('postgres:info offered');
  const url = `${dsn.replace('berth-postgres-offered', '127.0.0.1')}?sslmode=require`;
  expect(
    await docker('exec', id, 'psql', url, '-Atc', 'SELECT ssl FROM pg_stat_ssl WHERE pid = pg_backend_pid()'),
  ).toBe('t');
  await berth.ok('postgres:unlink offered jdbc-app');
  expect(await berth.ok('run jdbc-app printenv')).not.toContain('JDBC');
});
