// The light client, installed from a server by npm, on a computer that has only node, git and ssh.
import { existsSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { site } from '../../support/apps.ts';
import { Berth, makeKey, Repo, scratchDir } from '../../support/berth.ts';
import { installClient } from '../../support/client.ts';
import { run, startOnTerminal, succeed } from '../../support/processes.ts';

let berth;
let bin;
let repo;
let env;
const client = (args, more = {}, cwd = repo.dir) =>
  run(join(bin, 'berth'), args.split(' '), { cwd, env: { ...env, ...more } });
const onTerminal = (line, more = {}) =>
  startOnTerminal(`cd "${repo.dir}" && ${line}`, {
    ...env,
    PATH: `${bin}:${process.env.PATH}`,
    HOME: scratchDir(),
    NO_COLOR: '',
    ...more,
  });

beforeAll(async () => {
  berth = await Berth.start();
  bin = await installClient(berth);
  for (const name of ['node', 'git', 'ssh'])
    symlinkSync(await succeed(run('which', [name])), join(bin, name));
  env = { PATH: bin, GIT_SSH_COMMAND: `ssh ${berth.sshArgs().join(' ')}`, GIT_CONFIG_GLOBAL: '/dev/null' };
  repo = new Repo(berth, 'light-shop');
  repo.dir = join(repo.dir, 'Light Shop');
  mkdirSync(repo.dir);
  await repo.ok('init', '-q', '-b', 'main');
  await repo.commit(site('light'));
});
afterAll(() => berth.dispose());

test('it has no dependencies, and gives the same help as the server with no server', async () => {
  expect(existsSync(join(bin, '../lib/node_modules/berth-client/node_modules'))).toBe(false);
  for (const line of ['help --all', 'nginx:set --help', 'version'])
    expect(await succeed(client(line))).toBe(await succeed(berth.local(line.split(' '))));
  expect((await succeed(client('help'))).split('\n').length).toBeLessThanOrEqual(24);
  expect(await client('logs')).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('berth remote:add'),
  });
});

test('remote:add adds a remote only if it works, and replaces none', async () => {
  const server = `127.0.0.1:${berth.sshPort}`;
  const stranger = { GIT_SSH_COMMAND: `ssh ${berth.sshArgs(await makeKey()).join(' ')}` };
  for (const [result, phrase] of [
    [client(`remote:add ${server}`, stranger), 'ssh-keys:add'],
    [client('remote:add 127.0.0.1:1', { GIT_SSH_COMMAND: 'ssh -F /dev/null' }), 'Connection refused'],
    [client('remote:add https://apps.test/'), 'its name or address'],
    [client(`remote:add ${server}`, {}, scratchDir()), 'git init'],
  ])
    expect(await result).toMatchObject({ code: 1, stderr: expect.stringContaining(phrase) });
  expect(await repo.ok('remote')).toBe('');

  expect(await succeed(client(`remote:add ${server}`))).toContain('git push deploy main');
  await succeed(client(`remote:add ${server}`));
  expect((await client(`remote:add ${server} other`)).stderr).toContain('git remote set-url');
  await succeed(client(`remote:add ${server} light-stage --remote staging`));
  await repo.pushed();
  expect(await berth.page('light-shop')).toBe('light');
});

test('commands get the app, and hints are in the form that was typed', async () => {
  await succeed(client('config:set A=1'));
  expect(await succeed(client('config:get A'))).toBe('1');
  expect((await client('config:get')).stderr).toContain('Usage: berth config:get');
  expect((await client('--remote staging logs')).stderr).toContain(': berth --remote staging apps:list');
  expect((await client('logs', { BERTH_REMOTE: 'staging' })).code).toBe(20);
  expect((await client('postgres:connect')).stderr).toContain('light-shop is linked to no postgres database');
  writeFileSync(join(repo.dir, 'Dockerfile'), 'FROM busybox\nRUN false\n');
  expect((await client('try')).stderr).toContain('that step: berth builds:debug light-shop--try');
  expect((await client('try --remote deploy')).stderr).toContain(
    'that step: berth --remote deploy builds:debug light-shop--try',
  );
  await repo.ok('checkout', 'Dockerfile');
  // Each form has a ref of its own, and both lead to one preview.
  for (const line of ['try --remote deploy', 'try']) await succeed(client(line));
  expect((await repo.ok('ls-remote', 'deploy', 'refs/try/*')).split('\n')).toHaveLength(1);
  // As the clients of earlier releases send it.
  expect(await berth.ok('--inferred --app light-shop config:get A')).toBe('1');
  expect(await berth.refused('open')).toContain('client:pack');
});

test("open gives the app's URL to the browser", async () => {
  const BROWSER = join(scratchDir(), 'browser');
  writeFileSync(BROWSER, '#!/bin/sh\necho "$1" > "$0.url"\n', { mode: 0o755 });
  const url = await berth.ok('url light-shop');
  expect(await succeed(client('open', { BROWSER }))).toBe(url);
  expect(readFileSync(`${BROWSER}.url`, 'utf8').trim()).toBe(url);
  expect(await client('open', { BROWSER: '' })).toMatchObject({ code: 1, stdout: `${url}\n` });
  expect((await client('open absent', { BROWSER })).code).toBe(20);
});

test('only a terminal gets colour, and a shell works there', async () => {
  const bold = '\x1b[1m=====> light-shop';
  expect((await onTerminal('berth ps:report').done).output).toContain(bold);
  for (const plain of [onTerminal('berth ps:report', { NO_COLOR: '1' }), onTerminal('berth ps:report | cat')])
    expect((await plain.done).output).toMatch(/^=====> light-shop.*\s+Status web 1: +running/);
  expect(await onTerminal("berth run sh -c 'tty; exit 7'").done).toMatchObject({
    code: 7,
    output: expect.stringContaining('/dev/pts/'),
  });
});

test('only a push on a terminal counts the seconds of a silent step', async () => {
  await repo.commit(site('slow', 'RUN sleep 4'));
  expect(await succeed(onTerminal('git push deploy main').done)).toMatch(
    /Still working: \d+ s here[^\n]*\r[^\n]/,
  );
  expect(await repo.pushed(site('slower', 'RUN sleep 4.1'))).not.toContain('Still working');
  expect(await berth.ok('builds:output light-shop')).not.toContain('Still working');
});

test.each([
  ['bash --norc', 'source <(berth completion bash)'],
  ['zsh -f', 'source <(berth completion zsh)'],
  ['fish --no-config', 'berth completion fish | source'],
])('Tab completes commands and flags in %s', async (shell, setUp) => {
  const terminal = onTerminal(`exec ${shell}`, { TERM: 'vt100' });
  const type = (text) => terminal.child.stdin.write(text);
  type(`${setUp}; echo loaded$SHELL\r`);
  await terminal.until('loaded/bin/sh');
  type('berth --app light-shop config:sh\t--form\tjson\r');
  await terminal.until('"A":"1"');
  type('exit\r');
  expect((await terminal.done).code).toBe(0);
});
