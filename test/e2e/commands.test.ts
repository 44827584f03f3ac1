import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { COMMANDS } from '../../src/features/list.ts';
import { quoteWord } from '../../src/lib/words.ts';
import { echoApp, site } from '../support/apps.ts';
import { Berth, makeKey } from '../support/berth.ts';
import { docker, inspect } from '../support/engine.ts';
import { commandLines, eventually, run, start, succeed } from '../support/processes.ts';

let berth;
const ok = (command, options = {}) => succeed(berth.ssh(command, options));
const envOf = async (app) => new Map(JSON.parse(await berth.page(app, '/env')));

async function expectError(command, code, phrase, options = {}) {
  expect(await berth.ssh(command, options)).toMatchObject({
    code,
    stdout: '',
    stderr: expect.stringContaining(phrase),
  });
}

beforeAll(async () => {
  berth = await Berth.start();
  await berth.deployed('echo', echoApp());
});
afterAll(() => berth.dispose());

describe('every command', () => {
  test('is in help --all, and its topic is in the one screen that a login with no command gets', async () => {
    const [help, all] = [await ok('help'), await ok('help --all')];
    for (const { name, hidden } of COMMANDS) {
      expect(new RegExp(`^ssh .* ${name}(?: |$)`, 'm').test(all), name).toBe(!hidden);
      if (!hidden) expect(help.split('topics:')[1].split(/\s+/)).toContain(name.split(':')[0]);
    }
    const everyday = [...help.split('topics:')[0].matchAll(/^ {2}(\S+)/gm)].map(([, name]) => name);
    expect(everyday.filter((name) => COMMANDS.some((each) => each.name === name))).toHaveLength(12);
    expect(help.split('\n').length).toBeLessThanOrEqual(24);
    expect(help).not.toMatch(/.{81}/);
    expect(await ok('redis:help')).toContain('redis:link');
    expect(await ok('')).toBe(help);
    expect(await ok('config:help')).toContain('--no-restart');
    expect(await ok('logs --help')).toContain('-n, --num');
    for (const form of ['version', '--version', '-v'])
      expect(await ok(form)).toMatch(
        /^berth version \d+\.\d+\.\d+\ncommit (?:[0-9a-f]{7,}(?:-modified)?|unknown)$/,
      );
  });

  test('that takes an app exits 20 for one that does not exist', async () => {
    const commands = COMMANDS.filter(({ args }) => args?.[0]?.includes('<app>'));
    expect(commands.length).toBeGreaterThan(10);
    for (const { name, args } of commands) {
      const rest = args.slice(1).map(() => 'A=1');
      await expectError([name, 'absent', ...rest].join(' '), 20, ' !     App absent does not exist');
    }
  });

  test('says what to type after a mistake, as this caller would type it', async () => {
    await expectError('app:list', 1, `Did you mean: ssh -p ${berth.sshPort} dokku@berth.test apps:list`);
    await expectError('storage:attach echo', 1, 'The nearest that Berth has');
    await expectError('restart echo', 1, 'ps:restart');
    await expectError('config set echo A=1', 1, 'config:set');
    await expectError('config:set A=1', 1, 'needs <app> <KEY=VALUE>');
    await expectError('pg:psql', 1, 'postgres:connect');
    await expectError('config -a echo', 2, 'give --app');
    await expectError('apps:list --nope', 2, 'has no flag "--nope"');
    await expectError('config:get echo', 1, 'needs <app> <KEY>');
    await expectError("config:set echo A='open", 1, 'never closed');
    await expectError('apps:list --format xml', 1, 'not a format');
    expect((await berth.local(['app:list'])).stderr).toContain('Did you mean: berth apps:list');
  });

  test("takes Dokku's global flags", async () => {
    expect(await ok('--quiet --rm --app spare apps:list')).toMatch(/^echo$/m);
    expect(await ok('--quiet apps:list')).not.toContain('=====>');
    expect(await ok('--app echo url')).toBe(`http://echo.berth.test:${berth.httpPort}`);
  });

  test("run on the server leaves a shell loop's input alone", async () => {
    const loop = `while read -r app; do '${berth.bin}' --data-dir '${berth.dataDir}' url "$app"; done`;
    expect((await succeed(run('sh', ['-c', loop], { input: 'echo\necho\n' }))).split('\n')).toHaveLength(2);
  });
});

describe('apps', () => {
  test('are created once, listed and reported', async () => {
    await ok('apps:create fresh');
    await expectError('apps:create fresh', 1, 'Name is already taken');
    await expectError('apps:create Fresh', 1, 'not a valid app name');
    expect(await ok('apps:exists fresh')).toBe('');
    expect(await ok('apps:list')).toBe('=====> My Apps\necho\nfresh');
    expect(JSON.parse(await ok('apps:list --format=json'))).toEqual(['echo', 'fresh']);
    expect(await ok('apps:report echo')).toMatch(
      /^=====> echo app information\n {7}App status: {20}serving\n.*\n {7}App created at: {16}\d+\n/,
    );
    expect(await ok('apps:report echo --app-deploy-source')).toBe('git-push');
    const reports = (await ok('apps:report --format json')).split('\n').map((line) => JSON.parse(line));
    expect(reports).toMatchObject([
      { status: 'serving', 'app-locked': 'false' },
      { status: 'undeployed', release: '' },
    ]);
    await expectError('apps:report echo --app-nope', 1, 'Invalid flag passed, valid flags: --app-created-at');
    expect(await berth.ssh('ps:restart fresh')).toMatchObject({
      code: 0,
      stderr: expect.stringContaining('not been deployed'),
    });
  });

  test('are destroyed only once named, with nothing left behind', async () => {
    const repo = await berth.deployed('doomed', site('doomed'));
    await ok('config:set --no-restart doomed KEPT=no');
    const { Image } = await inspect((await berth.containers('doomed'))[0]);
    for (const input of ['', 'yes\n'])
      await expectError('apps:destroy doomed', 1, 'Nothing was deleted', { input });
    expect(await berth.page('doomed')).toBe('doomed');

    await ok('apps:destroy doomed', { input: 'doomed\r\n' });
    expect((await berth.get('doomed')).status).toBe(404);
    expect(await berth.containers('doomed')).toEqual([]);
    expect(await docker('network', 'ls', '-q', '--filter', 'label=berth.app=doomed')).toBe('');
    await expect(inspect(Image)).rejects.toThrow(/no such/i);
    for (const path of ['repos/doomed.git', 'checkouts/doomed'])
      expect(existsSync(join(berth.dataDir, path))).toBe(false);

    expect((await repo.push()).output).toContain('v1 is live');
    expect((await berth.ssh('config:get doomed KEPT')).code).toBe(1);
    await ok('--force apps:destroy doomed');
  });

  test('on a terminal, the question echoes, and takes Backspace and Ctrl-C', async () => {
    await ok('apps:create typed');
    for (const [keys, code] of [
      ['typ\x03', 130],
      ['typex\x7fd\r', 0],
    ]) {
      const session = berth.startSsh('apps:destroy typed', { flags: ['-tt'], keepStdin: true });
      await session.until('"typed"\r\n> ');
      session.child.stdin.write(keys);
      expect(await session.done).toMatchObject({ code, stdout: expect.stringContaining('> typ') });
    }
    expect((await berth.ssh('apps:exists typed')).code).toBe(20);
  });
});

describe('config', () => {
  const secret = `s3cret "it's" $HOME \`id\` \\\\ a$'b' #x =y\nline two ü`;

  test('reaches the app byte for byte, and no log or output', async () => {
    const pairs = [`TRICKY=${secret}`, 'EMPTY=', '__proto__=odd'].map(quoteWord).join(' ');
    const { code, output } = await berth.ssh(`config:set echo ${pairs}`);
    expect([code, output]).toEqual([0, expect.stringContaining('v2 is live')]);
    const env = await envOf('echo');
    expect([env.get('TRICKY'), env.get('EMPTY')]).toEqual([secret, '']);
    expect((await berth.ssh('config:get echo TRICKY')).stdout).toBe(`${secret}\n`);
    expect(await ok('config:get echo __proto__')).toBe('odd');
    expect(JSON.parse(await ok('config:show echo --format json')).TRICKY).toBe(secret);
    expect(await ok('config:show echo')).toMatch(/^=====> echo env vars\nEMPTY: +\nTRICKY: {5}s3cret/);
    expect(output + berth.log).not.toContain('s3cret');
  });

  test('that stops the app from starting is not kept', async () => {
    const { code, output } = await berth.ssh('config:set echo CRASH=1');
    expect([code, output]).toEqual([1, expect.stringMatching(/told to crash[\s\S]*v2 is still serving/)]);
    expect(await berth.ssh('config:get echo CRASH')).toMatchObject({ code: 1, output: '' });
    expect(await berth.page('echo')).toBe('one');
  });

  test('can wait for a restart, which otherwise keeps the release and changes the container', async () => {
    await ok(`config:set --no-restart --encoded echo LATER=${btoa('two words')}`);
    expect((await envOf('echo')).has('LATER')).toBe(false);
    expect(await ok('ps:restart echo')).toContain('v3 is live');
    const before = await envOf('echo');
    expect(before.get('LATER')).toBe('two words');
    expect(await ok('ps:restart echo')).toContain('v3 is live');
    expect((await envOf('echo')).get('HOSTNAME')).not.toBe(before.get('HOSTNAME'));
    expect(await ok('config:unset echo LATER NEVER_SET')).toContain('v4 is live');
    expect((await envOf('echo')).has('LATER')).toBe(false);
    expect(await ok('config:get echo GIT_REV')).toBe(before.get('GIT_REV'));
  });

  test('with one bad pair sets none', async () => {
    await expectError('config:set echo GOOD=1 1BAD=2', 1, 'not a valid config key');
    await expectError('config:set echo GOOD=1 stray', 1, 'Argument 2 after the app');
    await expectError('config:set --encoded echo GOOD=@@', 1, 'not base64');
    for (const pair of ['PORT=http', `BIG=${'x'.repeat(70_000)}`]) {
      expect((await berth.local(['config:set', 'echo', 'GOOD=1', pair])).code).toBe(1);
    }
    expect((await berth.ssh('config:get echo GOOD')).code).toBe(1);
  });

  test('given on the server leaves the process list', async () => {
    const holder = berth.startSsh("git-receive-pack 'fresh'", { keepStdin: true });
    await holder.until('report-status');
    const setting = start(berth.bin, [
      '--data-dir',
      berth.dataDir,
      'config:set',
      'fresh',
      'TOKEN=listed-secret',
    ]);
    await setting.until('Waiting for fresh');
    expect(commandLines().join()).not.toContain('listed-secret');
    holder.child.stdin.end('0000');
    await succeed(setting.done);
    expect(await ok('config:get fresh TOKEN')).toBe('listed-secret');
  });
});

test('domains take effect at once, and belong to one app', async () => {
  await ok('domains:add echo WWW.Example.org. bücher.example');
  await ok('domains:add echo www.example.org');
  for (const host of ['www.example.org', 'xn--bcher-kva.example']) expect(await berth.page(host)).toBe('one');
  expect(await ok('domains:report echo --domains-app-vhosts')).toBe(
    'echo.berth.test www.example.org xn--bcher-kva.example',
  );
  expect(JSON.parse(await ok('urls echo --format json'))).toHaveLength(3);

  await expectError(
    'domains:add fresh free.example www.example.org',
    1,
    'domains:remove echo www.example.org',
  );
  expect((await berth.get('free.example')).status).toBe(404);
  await expectError('domains:add fresh https://shop.example/cart', 1, 'such as shop.example');
  await expectError('domains:add fresh berth.berth.test', 1, 'reserved');
  await expectError('apps:create www.example.org', 1, 'already belongs to the app echo');
  expect((await berth.ssh('apps:exists www.example.org')).code).toBe(20);

  await ok('domains:remove fresh www.example.org');
  expect(await berth.page('www.example.org')).toBe('one');
  await ok('domains:remove echo www.example.org');
  expect((await berth.get('www.example.org')).status).toBe(404);
});

test('logs hold both streams, and can be counted and followed', async () => {
  await berth.page('echo', '/say?line=first&line=second');
  await eventually(async () => expect(await ok('logs echo -q -n 2')).toBe('first\nsecond'));
  expect(await ok('logs --num=1 echo')).toMatch(/^\d{4}-\d\d-\d\dT[\d:]{8}\.\d{9}Z app\[web\.1\]: second$/);
  const tail = berth.startSsh('logs echo -t');
  await tail.until('second');
  await berth.page('echo', '/say?error=on-stderr');
  await tail.until('on-stderr');
  expect(tail.stderr).toBe('');
  tail.signal('SIGINT');
  await eventually(() => expect(berth.log).toMatch(/"command":"logs".*"exitCode":130/));
  await berth.page('echo', '/say?line=ab&times=40000');
  await eventually(async () => expect(await ok('logs echo -q -n 5')).toContain('ab'.repeat(40_000)));
  await expectError('logs echo -n many', 1, 'whole number');
  await expectError('logs fresh', 1, 'has not been deployed');
});

test('keys are added, listed and removed', async () => {
  const key = await makeKey();
  const fingerprint = (await succeed(run('ssh-keygen', ['-l', '-f', key.path]))).split(' ')[1];
  expect((await berth.ssh('version', { key })).stderr).toContain('Permission denied (publickey)');
  expect(
    await ok('ssh-keys:add ana', { input: Buffer.from(`\ufeff${key.text.trim()}\r\n`, 'utf16le') }),
  ).toBe(fingerprint);
  await ok('apps:list', { key });
  expect(await ok('ssh-keys:list ana')).toContain(`${fingerprint} NAME="ana"`);
  expect(JSON.parse(await ok('ssh-keys:list --format json')).map(({ name }) => name)).toEqual([
    'admin',
    'ana',
  ]);
  await expectError('ssh-keys:add again', 1, 'already here, as ana', { input: key.text });
  await expectError(`ssh-keys:add path ${key.path}.pub`, 1, 'does not read files by path');
  await expectError('ssh-keys:add big', 1, '64 KiB', { input: Buffer.alloc(5_000_000, 'x') });

  await ok(`ssh-keys:remove --fingerprint ${fingerprint}`);
  expect((await berth.ssh('version', { key })).code).toBe(255);
  await expectError('ssh-keys:remove admin', 1, 'last key');
  expect(await succeed(berth.local(['ssh-keys:add', 'ana', 'key.pub'], { cwd: dirname(key.path) }))).toBe(
    fingerprint,
  );
});

test('a removed key loses a connection that it was holding open', async () => {
  const key = await makeKey();
  await ok('ssh-keys:add leaver', { input: key.text });
  const shared = ['-o', `ControlPath=${key.path}.sock`];
  const master = berth.startSsh('', { key, flags: [...shared, '-M', '-N'] });
  await eventually(() => expect(existsSync(`${key.path}.sock`)).toBe(true));
  await expectError('sshd:keys x', 1, 'only on the server', { key, flags: shared });
  await ok('ssh-keys:remove leaver');
  expect((await master.done).code).toBe(255);
});
