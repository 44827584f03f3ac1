import { randomBytes } from 'node:crypto';
import { readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { echoApp, site } from '../../support/apps.ts';
import { Berth, makeKey, scratchDir } from '../../support/berth.ts';
import { makeAuthority } from '../../support/certificates.ts';
import { docker, inspect, lines } from '../../support/engine.ts';
import { fetchSecurely, steadyLoad } from '../../support/http.ts';
import { run, succeed } from '../../support/processes.ts';

const path = join(scratchDir(), 'backup.tar');
const limited = await makeKey();
const authority = await makeAuthority(scratchDir());
let old;
let fresh;
let repo;
let archive;

beforeAll(async () => {
  [old, fresh] = await Promise.all([Berth.start(), Berth.start()]);
  repo = await old.deployed('saved', site('first', 'USER 1234'));
  await old.ok('storage:mount saved files:/www/files');
  await old.ok("config:set saved 'SECRET=a b$c'");
  await repo.pushed({ 'index.html': 'second' });
  await old.ok("run saved sh -c 'umask 077; cat > /www/files/note; ln -s /etc/passwd /www/files/link'", {
    input: 'kept',
  });
  writeFileSync(join(old.dataDir, 'storage/files/large'), randomBytes(9_000_000));
  await old.ok('domains:add saved www.saved.test');
  await old.ok('certs:add saved', { input: (await authority.issue(['www.saved.test'])).bundle });
  await old.deployed('saved-stopped', site('resting'));
  await old.ok('ps:stop saved-stopped');
  await old.ok('apps:create saved-empty');
  await old.ok('ssh-keys:add limited --apps saved-empty', { input: limited.text });
}, 240_000);
afterAll(() => Promise.all([old.dispose(), fresh.dispose()]));

test('a backup is one tar, written while the apps serve, and only for an administrator', async () => {
  const stop = steadyLoad(old.httpPort, 'saved.berth.test', 2, 60_000, { method: 'GET', body: undefined });
  const ssh = [...old.sshArgs(), 'berth@127.0.0.1'];
  const made = await run('sh', ['-c', 'to=$1; shift; ssh "$@" backup:create > "$to"', '-', path, ...ssh]);
  expect([made.code, made.stderr, (await stop()).failures]).toEqual([
    0,
    expect.stringContaining('Backed up 3 apps'),
    [],
  ]);
  expect(lines(await succeed(run('tar', ['-tf', path]))).at(-1)).toBe('SHA256SUMS');
  archive = readFileSync(path);

  expect(await old.ok('backup:restore --check', { input: gzipSync(archive) })).toContain(
    'saved saved-empty saved-stopped',
  );
  expect(await old.refused('backup:create', { flags: ['-tt'] })).toContain('not through a terminal');
  await old.refused('backup:create', { key: limited });
  expect(await old.refused('backup:restore', { input: archive })).toContain('onto an empty server');
});

test('a damaged archive is refused before anything changes', async () => {
  const flipped = (at) => Buffer.from(archive).fill(archive[at] ^ 1, at, at + 1);
  const damaged = [
    ['', 'No backup came'],
    ['<html>Not found</html>'.repeat(100), 'not a backup'],
    [archive.subarray(0, archive.length >> 1), 'cut short'],
    [archive.subarray(0, archive.lastIndexOf('SHA256SUMS')), 'cut short'],
    [gzipSync(archive).subarray(0, 100_000), 'cut short'],
    [flipped(archive.indexOf('a b$c')), 'berth.db does not match'],
    [flipped(archive.indexOf('storage.tar.0000001') + 9000), 'storage.tar does not match'],
    [Buffer.from(archive.toString('latin1').replaceAll('\n', '\r\n'), 'latin1'), 'Nothing was changed'],
  ];
  for (const [input, phrase] of damaged)
    expect(await fresh.refused('backup:restore', { input })).toContain(phrase);
  expect(await fresh.json('apps:list')).toEqual([]);
  for (const name of ['storage', 'repos', 'scratch'])
    expect(readdirSync(join(fresh.dataDir, name))).toEqual([]);
});

test('a restore brings back every app as it was, with no build', async () => {
  const { Image } = await inspect((await old.containers('saved'))[0]);
  const large = readFileSync(join(old.dataDir, 'storage/files/large'));
  const releases = await old.json('releases saved');
  for (const app of ['saved', 'saved-stopped']) await old.ok(`apps:destroy --force ${app}`);
  await run('docker', ['rmi', '--force', Image]);
  expect(await docker('images', '--quiet', '--no-trunc')).not.toContain(Image);

  await fresh.ok('backup:restore', { input: archive });
  rmSync(join(fresh.home, 'known_hosts'));
  expect([await fresh.page('saved'), await fresh.page('saved', '/files/note')]).toEqual(['second', 'kept']);
  expect((await fetchSecurely(fresh.httpsPort, 'www.saved.test', authority.root)).body).toBe('second');
  expect(await fresh.ok('config:get saved SECRET')).toBe('a b$c');
  expect((await fresh.json('releases saved')).length).toBe(releases.length);
  expect(statSync(join(fresh.dataDir, 'storage/files/note'))).toMatchObject({ uid: 1234, mode: 0o100600 });
  expect(readFileSync(join(fresh.dataDir, 'storage/files/large')).equals(large)).toBe(true);
  expect((await fresh.get('saved-stopped')).status).toBe(503);
  await fresh.ok('ps:start saved-stopped');
  expect(await fresh.page('saved-stopped')).toBe('resting');

  expect(await succeed(run('ssh-keygen', ['-lf', join(fresh.home, 'known_hosts')]))).toContain(old.hostKey);
  await fresh.ok('apps:list', { key: old.key });
  expect((await fresh.ssh('config:show saved', { key: limited })).code).toBe(20);
  repo.berth = fresh;
  expect(await repo.remoteRef()).toBe(await repo.ok('rev-parse', 'HEAD'));
  await repo.pushed(echoApp('third'));
  expect(await fresh.page('saved')).toBe('third');
});
