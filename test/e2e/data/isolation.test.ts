// What a limited key or a token can do to the things of an app that is not its own.
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import Sqlite from 'better-sqlite3';
import { beforeAll, expect, onTestFinished, test } from 'vitest';
import { isInApi } from '../../../src/features/api/api-request.ts';
import { COMMANDS } from '../../../src/features/list.ts';
import { dynoApp, site } from '../../support/apps.ts';
import { makeKey, scratchDir } from '../../support/berth.ts';
import { bytesOf } from '../../support/databases.ts';
import { importStandIn } from '../../support/engine.ts';
import { ownBerth } from '../../support/own-berth.ts';
import { eventually, succeed } from '../../support/processes.ts';

beforeAll(async () => {
  for (const image of ['redis:8', 'postgres:17']) await importStandIn(image);
});

const SECRET = 'only-for-theirs';
// Each way to name a thing of the other app: the app, its storage, its domain and its database.
const THEIR_NAMES = ['theirs', 'uploads:/taken', 'shop.example.com', 'cache'];
// One kind of database stands for all, since their commands are made by one function.
const WALKED = COMMANDS.filter(({ name }) => !/^(?:postgres|mysql|mariadb|mongo):/.test(name));

/** Every command, with each of their names in every place, and with the caller's own app where an app goes. */
function attempts(commands) {
  const lines = commands.flatMap(({ name, args = [], access }) => {
    const places = args.filter((arg, at) => arg.startsWith('<') || at < 2);
    const names = access === 'app' ? THEIR_NAMES : ['theirs'];
    const aimed = names.map((theirs) => places.map((arg) => (/<app>/.test(arg) ? 'mine' : theirs)));
    return [places.map(() => 'theirs'), ...aimed].map((words) => [name, ...words].join(' '));
  });
  return [...new Set(lines)].map((line) => line.split(' '));
}

const undoes = ({ name }) => /:(?:clear|remove|reset|unmount|unlink|unset|disable|set)$/.test(name);

/** Each resolves to a function that tries the commands, and gives all that they printed. */
const CALLERS = {
  async key(berth) {
    const key = await makeKey();
    await berth.ok('ssh-keys:add --apps mine contractor', { input: key.text });
    const socket = join(scratchDir(), 's');
    const flags = ['-o', `ControlPath=${socket}`];
    const master = berth.startSsh('', { key, flags: [...flags, '-M', '-N'] });
    onTestFinished(() => void master.signal('SIGTERM'));
    await eventually(() => expect(existsSync(socket)).toBe(true));
    return (isWanted) =>
      walk(
        WALKED.filter(isWanted),
        async (words) => (await berth.ssh(words.join(' '), { key, flags })).output,
      );
  },
  async token(berth) {
    await berth.ok('tokens:set allow-http true');
    const headers = { authorization: `Bearer ${await berth.ok('tokens:create mine')}` };
    const call = async ([name, ...args]) =>
      (await berth.get('berth', `/api/${name}`, { method: 'POST', headers, body: JSON.stringify({ args }) }))
        .body;
    return (isWanted) => walk(WALKED.filter(isInApi).filter(isWanted), call);
  },
};

/** What takes something away goes first, so that the caller ends up with all that it could get. */
async function walk(commands, call) {
  const printed = [];
  for (const words of attempts([...commands.filter(undoes), ...commands.filter((each) => !undoes(each))]))
    printed.push(`${words.join(' ')}: ${await call(words)}`);
  return printed;
}

/** An administrator who is refused a name takes another, as the message says. */
async function makeTheirs(berth) {
  await berth.ok('apps:create theirs');
  await berth.ok(`config:set theirs KEY=${SECRET}`);
  const storage = (await berth.ssh('storage:mount theirs uploads:/data')).code === 0 ? 'uploads' : 'other';
  if (storage === 'other') await berth.ok('storage:mount theirs other:/data');
  await berth.ssh('domains:add theirs shop.example.com');
  await berth.ok('redis:create cache');
  await berth.ok('redis:link cache theirs');
  await berth.ok('redis:connect cache', { input: `SET note ${SECRET}\n` });
  await berth.deployed('theirs', dynoApp());
  await berth.ok(`run theirs 'echo ${SECRET} > /data/note'`);
  return join(berth.dataDir, 'storage', storage, 'note');
}

// These record what any caller does, or change as time passes.
const DIARIES = /^(?:events|tokens|usage_.*|alert_.*|sqlite_.*)$/;

/** Every stored row that is not of the caller's app, and what Docker, the disk and the database say. */
async function stateOf(berth, file) {
  const db = new Sqlite(join(berth.dataDir, 'berth.db'), { readonly: true });
  const tables = db.prepare("SELECT name FROM sqlite_schema WHERE type = 'table'").pluck().all();
  const rows = tables
    .filter((table) => !DIARIES.test(table))
    .map((table) => [
      table,
      db
        .prepare(`SELECT * FROM ${table}`)
        .all()
        .filter(({ app, name }) => (app ?? name) !== 'mine'),
    ]);
  db.close();
  return {
    rows: Object.fromEntries(rows),
    containers: await berth.containers('theirs'),
    file: readFileSync(file, 'utf8'),
    note: await berth.ok('redis:connect cache', { input: 'GET note\n' }),
  };
}

test.each([
  ['key', 'before'],
  ['key', 'after'],
  ['token', 'before'],
  ['token', 'after'],
])(
  "no command lets a %s that was at work %s another app was made read or change that app's things",
  { timeout: 300_000 },
  async (kind, when) => {
    const berth = await ownBerth();
    await berth.ok('apps:create mine');
    let tryAll = when === 'before' ? await CALLERS[kind](berth) : undefined;
    await tryAll?.(() => true);
    const file = await makeTheirs(berth);
    tryAll ??= await CALLERS[kind](berth);

    const before = await stateOf(berth, file);
    // A caller that came first must not give up what it has claimed.
    const printed = await tryAll((command) => when === 'after' || !undoes(command));
    expect(printed.filter((line) => line.includes(SECRET))).toEqual([]);
    expect(printed.length).toBeGreaterThan(WALKED.length);
    expect(await stateOf(berth, file)).toEqual(before);

    // Whatever the caller has got for its app, its code now looks at.
    await berth.ok('ps:scale --skip-deploy mine web=1');
    for (const line of ['apps:unlock', 'buildpacks:clear', 'ports:clear', 'checks:enable'])
      await berth.ssh(`${line} mine`);
    await berth.deployed('mine', site('mine'));
    expect(await berth.ok("run mine 'env; cat /taken/* 2>&1; true'")).not.toMatch(
      new RegExp(`${SECRET}|redis:`),
    );
  },
);

test('storage that a key has on a preview is refused to another app, and to one that a restore brings back', async () => {
  const berth = await ownBerth();
  await berth.ok('apps:create theirs');
  await berth.ok('storage:mount theirs archived:/data');
  await berth.deployed('theirs', site('theirs'));
  await berth.ok(`run theirs 'echo ${SECRET} > /data/note'`);
  const input = await bytesOf(berth, 'backup:create --no-images');
  for (const command of [
    'apps:destroy --force theirs',
    'trash:empty --force',
    'storage:destroy --force archived',
    'trash:empty --force',
  ])
    await berth.ok(command);

  const repo = await berth.deployed('mine', site('mine'));
  await berth.ok('previews:enable mine');
  await succeed(repo.push('HEAD:refs/heads/next'));
  const key = await makeKey();
  await berth.ok('ssh-keys:add --apps mine contractor', { input: key.text });
  for (const mount of ['uploads:/uploads', 'archived:/archived'])
    await berth.ok(`storage:mount mine--next ${mount}`, { key });

  await berth.ok('apps:create other');
  expect(await berth.refused('storage:mount other uploads:/data')).toContain('limited key contractor');
  expect(await berth.refused('backup:restore --app theirs --force', { input })).toContain(
    'archived belongs to mine--next',
  );
  expect(await berth.ok("run mine--next 'ls /archived'", { key })).toBe('');
});

test("a limited key cannot replace the server's password for previews", async () => {
  const berth = await ownBerth();
  const repo = await berth.deployed('mine', site('mine'));
  await berth.ok('previews:enable mine');
  await succeed(repo.push('HEAD:refs/heads/next'));
  const key = await makeKey();
  await berth.ok('ssh-keys:add --apps mine contractor', { input: key.text });
  const statusFor = async (login) =>
    (await berth.get('mine--next', '/', { headers: { authorization: `Basic ${btoa(login)}` } })).status;

  await berth.ok('http-auth:enable --previews mine early one', { key });
  expect(await statusFor('early:one')).toBe(200);
  await berth.ok('http-auth:enable --global --previews server two');
  for (const line of [
    'enable --previews mine late three',
    'enable mine--next late three',
    'disable mine--next',
  ])
    expect(await berth.refused(`http-auth:${line}`, { key }), line).toContain("administrator's key");
  expect([
    await statusFor('early:one'),
    await statusFor('late:three'),
    await statusFor('server:two'),
  ]).toEqual([401, 401, 200]);
  expect(await berth.ok('http-auth:report mine --http-auth-previews')).toBe('');
  await berth.ok('http-auth:enable --previews mine');
  expect(await statusFor('early:one')).toBe(200);
});

test("a key whose app shares a database has no root shell there, and its dumps push out nobody else's", async () => {
  const berth = await ownBerth();
  await berth.ok('postgres:create shared');
  for (const app of ['mine', 'theirs']) {
    await berth.ok(`apps:create ${app}`);
    await berth.ok(`postgres:link shared ${app}`);
  }
  const key = await makeKey();
  await berth.ok('ssh-keys:add --apps mine contractor', { input: key.text });
  const input = '\\! id -u; ls "$PGDATA" 2>&1\nSELECT 6 * 7;\n';
  expect(await berth.ok('postgres:connect shared', { key, input })).toMatch(
    /^65534\n.*Permission denied.*42/s,
  );

  await berth.ok('postgres:backup-schedule shared @daily --keep 2');
  await berth.ok('postgres:backup shared');
  const [administrators] = await berth.json('postgres:backups shared');
  for (let count = 0; count < 3; count++) await berth.ok('postgres:backup shared', { key });
  const dumps = await berth.json('postgres:backups shared');
  expect([dumps.length, dumps.at(-1)]).toEqual([3, administrators]);
});

test('storage that was shared on purpose can be mounted again and outlasts the trash, unless a key has taken its name', async () => {
  const berth = await ownBerth();
  for (const app of ['owner', 'reader', 'writer']) await berth.ok(`apps:create ${app}`);
  await berth.ok('storage:mount owner shared:/a');
  await berth.ok('storage:mount reader shared:/a:ro');
  await berth.ok('tokens:create reader');
  await berth.ok('storage:mount owner shared:/b');
  await berth.ok('tokens:create owner');
  for (const app of ['reader', 'writer'])
    expect(await berth.refused(`storage:mount ${app} shared:/a`)).toContain('--force');
  await berth.ok('storage:mount --force writer shared:/a');
  const mountsAfterTrash = async (...meanwhile) => {
    for (const line of ['apps:destroy --force writer', ...meanwhile, 'trash:restore writer'])
      await berth.ok(line);
    return (await berth.json('storage:list writer')).length;
  };
  expect(await mountsAfterTrash()).toBe(1);
  const anew = [
    'storage:unmount owner shared',
    'storage:unmount reader shared',
    'storage:destroy --force shared',
  ];
  expect(await mountsAfterTrash(...anew, 'storage:mount reader shared:/a')).toBe(0);
});
