import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { Berth, claimPort, makeKey } from '../../support/berth.ts';
import { testKind } from '../../support/database-suite.ts';
import { askThrough, bytesOf, KINDS } from '../../support/databases.ts';
import { buildImage, docker, importStandIn, inspect } from '../../support/engine.ts';
import { run, succeed } from '../../support/processes.ts';

const [POSTGRES, , MARIADB] = KINDS;
const MYSQL = {
  ...MARIADB,
  kind: 'mysql',
  image: 'mysql:9',
  client: MARIADB.client.replace('mariadb --skip-ssl', 'mysql --default-character-set utf8mb4'),
};
const MONGO = {
  kind: 'mongo',
  image: 'mongo:8.0',
  key: 'MONGO_URL',
  client: 'HOME=/tmp mongosh --quiet "$MONGO_URL" --eval "$(cat)"',
  write: (text) => `void db.notes.insertOne({ text: '${text}' })`,
  read: 'db.notes.find().forEach(({ text }) => print(text))',
};
let berth;
beforeAll(async () => {
  for (const { image } of [POSTGRES, MYSQL, MONGO]) await importStandIn(image);
  berth = await Berth.start();
});
afterAll(() => berth.dispose());

describe.each([MYSQL, MONGO])('$kind', (definition) => {
  const { kind, read } = definition;
  testKind(definition, () => berth);

  test('is reported as running, fails a bad statement, and is cloned with its rows counted', async () => {
    expect(await berth.ok(`${kind}:info again --status`)).toBe('running');
    expect((await berth.ssh(`${kind}:connect again`, { input: 'no such statement;\n' })).code).toBe(1);
    await berth.ok(`${kind}:clone again twin`);
    expect(await berth.ok(`${kind}:connect twin`, { input: `${read}\n` })).toContain('héllo ✓');
    await berth.ok(`${kind}:destroy --force twin`);
  });
});

test('MongoDB keeps the writes that it confirmed just before a crash', async () => {
  await berth.ok('mongo:create sudden');
  const { id, dsn } = await berth.json('mongo:info sudden');
  const script = `const pid = Number(db.serverStatus().pid);
    for (let n = 0; n < 50; n++) db.notes.insertOne({ n });
    process.kill(pid, 'SIGKILL');`;
  await run('docker', [
    'exec',
    id,
    'mongosh',
    dsn.replace('berth-mongo-sudden', '127.0.0.1'),
    '--eval',
    script,
  ]);
  await berth.ok('mongo:restart sudden');
  expect(await berth.ok('mongo:connect sudden', { input: 'print(db.notes.countDocuments())' })).toBe('50');
  await berth.ok('mongo:destroy --force sudden');
});

test('doctor names a MongoDB URL from before journal=true, and its advice mends that', async () => {
  const old = (await berth.ok('config:get notes-mongo MONGO_URL')).replace('&journal=true', '');
  await berth.ok(`config:set notes-mongo 'MONGO_URL=${old}'`);
  const warning = await berth.ok('doctor databases');
  expect(warning).toContain('The MONGO_URL of notes-mongo lacks journal=true');
  const [advice] = /config:set .*/.exec(warning);
  await berth.ok(advice.replace('<url>', old));
  expect(await berth.ok('doctor databases')).not.toContain('journal');
  expect(await askThrough(berth, 'notes-mongo', MONGO.read)).toContain('héllo ✓');
});

test('an app can make a trigger in MySQL', async () => {
  const trigger = 'CREATE TRIGGER loud BEFORE INSERT ON notes FOR EACH ROW SET NEW.text = upper(NEW.text);';
  expect(await askThrough(berth, 'notes-mysql', trigger + MYSQL.write('x') + MYSQL.read)).toMatch(/\nX$/);
});

/** Its first start on new files always ends as the official image's sometimes does. */
async function buildUnluckyMongo(tag) {
  const script = [
    '#!/bin/sh',
    'case "$*" in *bind_ip_all*) [ -e /data/db/unlucky ] || { touch /data/db/unlucky; exit 48; } ;; esac',
    'exec /usr/local/bin/mongod "$@"',
  ];
  const input = `FROM ${MONGO.image}
    RUN printf '%s\\n' '${script.join("' '")}' >/usr/local/sbin/mongod && chmod +x /usr/local/sbin/mongod`;
  await buildImage(tag, input);
}

test("Dokku's compressed MongoDB export loads, and an archive of two databases is refused", async () => {
  const login = '--username mongo --password "$MONGO_INITDB_ROOT_PASSWORD" --authenticationDatabase admin';
  const dump = (flags) => bytesOf(berth, `mongo:enter again 'mongodump --quiet --archive ${login} ${flags}'`);
  await berth.ok('mongo:connect again', { input: 'db.getSiblingDB("other").more.insertOne({})' });
  expect((await berth.ssh('mongo:export again')).output).toContain('leaves out other');
  await buildUnluckyMongo('mongo:unlucky');
  await berth.ok('mongo:create moved --image-version unlucky');
  expect(await berth.refused('mongo:import moved', { input: await dump('') })).toContain('again other');
  await berth.ok('mongo:import moved', { input: await dump('--gzip --db again') });
  expect(await berth.ok('mongo:connect moved', { input: MONGO.read })).toBe('first\nhéllo ✓');
});

test('a MongoDB whose container an earlier Berth made gets the variable that new kernels need', async () => {
  const { id } = await berth.json('mongo:info again');
  await berth.ok('mongo:stop again');
  const { Config, HostConfig, Name } = await inspect(id);
  const labels = Object.entries(Config.Labels).map(([name, value]) => `--label=${name}=${value}`);
  const env = Config.Env.filter((pair) => pair.startsWith('MONGO_')).map((pair) => `--env=${pair}`);
  await docker('rm', id);
  await docker(
    'create',
    `--name=${Name}`,
    `--network=${HostConfig.NetworkMode}`,
    ...labels,
    ...env,
    Config.Image,
  );

  await berth.ok('mongo:start again');
  expect(await berth.ok('mongo:enter again printenv GLIBC_TUNABLES')).toBe('glibc.pthread.rseq=1');
  expect(await berth.ok('mongo:connect again', { input: MONGO.read })).toBe('first\nhéllo ✓');

  // A container that lacks nothing is kept, with its log.
  const renewed = await berth.json('mongo:info again');
  await berth.ok('mongo:stop again');
  await berth.ok('mongo:start again');
  expect((await berth.json('mongo:info again')).id).toBe(renewed.id);
});

test('a tunnel gives a client on the laptop the database, through ssh alone', async () => {
  await berth.ok('postgres:create far');
  expect(await berth.refused('postgres:tunnel far')).toContain('berth postgres:tunnel far');
  const repo = await berth.repo('notes-mysql');
  await repo.ok('remote', 'set-url', 'deploy', 'berth@127.0.0.1:notes-mysql');
  expect((await repo.laptop('--remote', 'deploy', 'postgres:tunnel', 'absent')).code).toBe(1);
  const port = claimPort();
  const tunnel = repo.startLaptop(['--remote', 'deploy', 'postgres:tunnel', 'far', '--port', `${port}`]);
  await tunnel.until(/postgres:\/\/.*\n/);
  const url = tunnel.stdout.trim();
  expect(url).toMatch(new RegExp(`^postgres://postgres:\\w+@127.0.0.1:${port}/far$`));
  const psql = (statement) =>
    docker(
      'run',
      '--rm',
      '--network',
      'host',
      '--entrypoint',
      'psql',
      POSTGRES.image,
      '-At',
      url,
      '-c',
      statement,
    );
  const [small, large] = await Promise.all([psql('SELECT 6 * 7'), psql("SELECT repeat('x', 3000000)")]);
  expect([small, large.length]).toEqual(['42', 3_000_000]);
  expect((await succeed(run('ss', ['-Hltn', `sport = :${port}`]))).split(/\s+/)[3]).toBe(`127.0.0.1:${port}`);
  tunnel.child.kill('SIGINT');
  expect((await tunnel.done).code).toBe(0);
  expect(await berth.ok('events')).not.toMatch(/tunnel +far/);
});

test("in a project's folder, the app's only database needs no name, unless its data is at stake", async () => {
  const repo = await berth.repo('only-one');
  for (const command of ['apps:create only-one', 'postgres:create only']) await berth.ok(command);
  await succeed(repo.laptop('postgres:link', 'only'));
  expect(
    await succeed(repo.startLaptop(['postgres:connect'], { input: 'SELECT current_database()' }).done),
  ).toContain(' only\n');
  const tunnel = repo.startLaptop(['postgres:tunnel']);
  await tunnel.until(/postgres:\/\/.*\/only\n/);
  tunnel.child.kill('SIGINT');
  await tunnel.done;
  for (const verb of ['import', 'stop', 'destroy'])
    expect((await repo.laptop(`postgres:${verb}`, '--force')).stderr).toContain('needs <service>');

  const key = await makeKey();
  await berth.ok('apps:create not-only');
  await berth.ok('ssh-keys:add outsider --apps not-only', { input: key.text });
  expect((await berth.ssh('--app only-one postgres:info', { key })).code).toBe(20);
  await succeed(repo.laptop('postgres:link', 'far'));
  expect((await repo.laptop('postgres:info')).stderr).toMatch(/linked to (?:far and only|only and far)/);
});
