// Each place where something of a user's could be deleted, replaced or hidden.
import {
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  renameSync,
  statSync,
  truncateSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { dynoApp, site, UNTIL_GO } from '../../support/apps.ts';
import { Berth, Repo, scratchDir } from '../../support/berth.ts';
import { makeAuthority } from '../../support/certificates.ts';
import { GitServer } from '../../support/git-server.ts';
import { eventually, run, succeed } from '../../support/processes.ts';

let berth;
beforeAll(async () => {
  berth = await Berth.start();
});
afterAll(() => berth.dispose());

async function said(command, options = {}) {
  const result = await berth.ssh(command, options);
  await succeed(result);
  return result.output;
}
const write = (app, path, input) => berth.ok(`enter ${app} web sh -c 'cat > ${path}'`, { input });
const read = (app, path) => berth.ok(`enter ${app} web cat ${path}`);

describe('a VOLUME', () => {
  test("becomes the app's storage, which a user other than root can write to", async () => {
    const steps = 'RUN mkdir -p /data/sub && chown -R 1234 /data\nVOLUME /data /tmp\nUSER 1234';
    const repo = await berth.repo('volume', site('one', steps));
    expect(await repo.pushed()).toContain('VOLUME /data is kept as the storage volume_data');
    await write('volume', '/data/sub/note', 'kept');
    await berth.ok('config:set volume A=1');
    expect(await repo.pushed({ 'index.html': 'two' })).not.toContain('VOLUME /data is');
    expect([await read('volume', '/data/sub/note'), await berth.json('storage:list volume')]).toMatchObject([
      'kept',
      [{ container_path: '/data' }],
    ]);

    await berth.ok('storage:unmount volume /data');
    expect(await repo.pushed({})).toContain('storage:mount volume volume_data:/data');
    await write('volume', '/data/sub/note', 'passing');
    await berth.ok('storage:mount volume volume_data:/data');
    await berth.ok('ps:restart volume');
    expect(await read('volume', '/data/sub/note')).toBe('kept');
  });

  test("gives way to a mount of one's own, and is not given to a later app of the same name", async () => {
    await berth.ok('apps:destroy --force volume');
    const repo = await berth.repo('volume', site('one', 'VOLUME /data'));
    expect(await repo.pushed()).toContain('kept as the storage volume_data-2');
    expect(await said('storage:mount volume own:/data')).toContain('takes the place of volume_data-2');
    expect(readFileSync(join(berth.dataDir, 'storage/volume_data/sub/note'), 'utf8')).toBe('kept');
  });

  test("that the image fills shows each deploy's files, until the app writes there", async () => {
    const files = site('one');
    const repo = await berth.deployed('seeded', { ...files, Dockerfile: `${files.Dockerfile}VOLUME /www\n` });
    await repo.pushed({ 'index.html': 'two' });
    expect([await berth.page('seeded'), await berth.json('storage:list seeded')]).toEqual(['two', []]);

    await write('seeded', '/www/upload', 'mine');
    expect(await berth.ok('config:set seeded A=1')).toContain('Copying what web.1 wrote in /www');
    expect([await berth.page('seeded'), await berth.page('seeded', '/upload')]).toEqual(['two', 'mine']);
    expect(await repo.pushed({ 'index.html': 'three' })).toContain(
      'hides the files that the image has in /www',
    );
  });

  test('that holds the code is left to the image, and the push says what is lost', async () => {
    const files = site('one', 'WORKDIR /www');
    const repo = await berth.repo('code-volume', {
      ...files,
      Dockerfile: `${files.Dockerfile}VOLUME /www\n`,
    });
    expect(await repo.pushed()).toContain('VOLUME /www is lost at each deploy');
    await write('code-volume', '/www/cache', 'x');
    await repo.pushed({ 'index.html': 'two' });
    expect(await berth.page('code-volume')).toBe('two');
  });
});

test('a mount says when it shares files, finds some, or hides some', async () => {
  await berth.deployed('sharer', site('one'));
  await berth.ok('apps:create sharer-2');
  expect(await said('storage:mount sharer uploads:/uploads')).not.toContain(' ! ');
  expect(await said('storage:mount sharer-2 uploads:/uploads')).toContain('also mounted by sharer');
  expect(await said('storage:mount sharer-2 volume_data:/old')).toContain('already has files');
  mkdirSync(join(berth.dataDir, 'storage/closed/own'), { recursive: true, mode: 0o700 });
  expect(await said('storage:mount sharer-2 closed:/closed')).toContain('already has files');
  expect(await said('storage:mount sharer pages:/www')).toContain(
    'will hide the files that the app has in /www',
  );
});

test("a directory of the server is mounted whoever owns it, and only an empty one's permissions change", async () => {
  const closed = join(scratchDir(), "root's own");
  for (const name of ['empty', 'full']) mkdirSync(join(closed, name), { recursive: true, mode: 0o700 });
  writeFileSync(join(closed, 'full/note'), 'kept');
  await berth.ok('apps:create hosting');
  const mount = (name) => said(`storage:mount hosting "${closed}/${name}:/${name}"`);
  for (const name of ['empty', 'new']) expect(await mount(name)).not.toContain(' ! ');
  const [advice] = /chgrp .*/.exec(await mount('full'));
  expect(statSync(join(closed, 'full'))).toMatchObject({ gid: 0, mode: 0o40700 });
  await succeed(run('sh', ['-c', advice]));
  await berth.deployed('hosting', site('one', 'USER 1234'));
  for (const name of ['empty', 'new']) await write('hosting', `/${name}/note`, name);
  expect(await read('hosting', '/full/note')).toBe('kept');
  expect(readFileSync(join(closed, 'new/note'), 'utf8')).toBe('new');

  expect(await berth.refused(`storage:mount hosting "${closed}/full/note/below:/below"`)).toContain(
    'Not a directory',
  );
  renameSync(closed, `${closed} moved`);
  expect(await berth.refused('ps:restart hosting')).toContain('is no longer on the server');
});

describe('a rollback', () => {
  let repo;
  const env = async () => (await berth.page('undo', '/env')).match(/^(?:A|TOKEN)=.*/gm)?.sort() ?? [];
  beforeAll(async () => {
    repo = await berth.deployed('undo', dynoApp('', { code: 'good' }));
    await repo.pushed({ code: 'bad' });
    await berth.ok('config:set undo A=1');
  });

  test('keeps config that was only stored, and says when the code is the same', async () => {
    await berth.ok('config:set --no-restart undo TOKEN=x');
    const output = await said('releases:rollback undo');
    expect(output).toMatch(/changed or removed A\.[\s\S]*waits for the next push or restart: TOKEN/);
    expect(output).toContain('releases:rollback --code-only undo v1');
    expect([await berth.ok('config:get undo TOKEN'), await env()]).toEqual(['x', []]);
    await berth.ok('releases:rollback undo v3');
    expect([await berth.ok('config:get undo TOKEN'), await env()]).toEqual(['x', ['A=1']]);
  });

  test("with --code-only goes to the last other code, with today's config", async () => {
    await berth.ok('releases:rollback --code-only undo');
    expect([await berth.page('undo', '/code'), await env()]).toEqual(['good', ['A=1', 'TOKEN=x']]);
  });

  test('does not wait for a build, which then goes live with the config that the rollback left', async () => {
    const hurried = await berth.deployed('hurried', dynoApp('', { code: 'old' }));
    await berth.ok('config:set hurried A=bad');
    await hurried.commit({ ...site('', 'RUN echo building $((1 + 1)) && sleep 8'), code: 'new' });
    const push = hurried.startPush();
    await push.until('building 2');
    const output = await said('releases:rollback hurried');
    expect(output).toMatch(/replaces v3 if it succeeds.*builds:cancel hurried/);
    expect([output.includes('Waiting for'), push.code]).toEqual([false, undefined]);
    expect((await push.done).output).toContain('v4 is live');
    expect(await berth.page('hurried', '/code')).toBe('new');
    expect(await berth.page('hurried', '/env')).not.toContain('A=bad');
  });

  test('that Berth makes by itself never changes stored config', async () => {
    await berth.ok('apps:create rotated');
    await berth.ok('config:set rotated KEY=old');
    await berth.ok('ps:scale rotated worker=1');
    await berth.deployed(
      'rotated',
      dynoApp(`worker: [ $KEY = old ] && exec sleep 1000; ${UNTIL_GO}; sleep 2; exit 1`),
    );
    await berth.ok('config:set rotated KEY=new');
    await berth.ok('enter rotated worker.1 touch /go');
    await eventually(
      async () =>
        expect(await berth.ok('events rotated')).toMatch(/v3 runs v1 again. Newer config stays stored.*KEY/),
      60_000,
    );
    expect([await berth.ok('config:get rotated KEY'), await berth.page('rotated', '/env')]).toEqual([
      'new',
      expect.stringContaining('KEY=old'),
    ]);
    expect(await berth.ok('doctor apps')).toMatch(/WARN +apps +rotated kept crashing.*KEY/);
  });
});

describe('a release command', () => {
  const migrating = (seconds) =>
    dynoApp(
      `release: echo "migr""ating"; sleep ${seconds}; echo ${seconds} > /data/migrated; echo "migr""ated"`,
    );
  const record = async () => (await berth.json('builds:list migrate'))[0];
  let repo;

  test('runs to its end when the connection drops, and the record says so', async () => {
    repo = await berth.deployed('migrate', dynoApp());
    await berth.ok('storage:mount migrate migrate:/data');
    await repo.commit(migrating(4));
    const push = repo.startPush();
    await push.until(/ migrating/);
    push.signal('SIGKILL');
    await eventually(async () => expect((await record()).status).toBe('cancelled'));
    expect(readFileSync(join(berth.dataDir, 'storage/migrate/migrated'), 'utf8')).toBe('4\n');
    const output = await berth.ok('builds:output migrate');
    expect(output).toMatch(/ migrated[\s\S]*the release command ran/);
    expect(output).not.toContain('Nothing changed');
  });

  test('is still stopped by builds:cancel', async () => {
    await repo.commit(migrating(300));
    const push = repo.startPush();
    await push.until(/ migrating/);
    push.signal('SIGKILL');
    await berth.startSsh('builds:output migrate').until(/runs to its end/);
    await berth.ok('builds:cancel migrate');
    expect(await berth.ok('builds:output migrate')).toContain('was cut off');
  });
});

test.each([
  ['procfile', { Procfile: 'web: /www/app.sh; echo after' }, ''],
  ['cmd', {}, 'CMD /www/app.sh; echo after'],
])('a process under a shell finishes its handler on BusyBox, from a %s', async (kind, files, command) => {
  const app = `handler-${kind}`;
  await berth.deployed(app, {
    ...site('up'),
    ...files,
    Dockerfile: `FROM busybox\nCOPY . /www\n${command}`,
    'app.sh': `#!/bin/sh\ntrap 'sleep 1; echo "clean""ed up"; exit' TERM\nhttpd -f -p $PORT -h /www & wait\n`,
  });
  await berth.ok(`ps:stop ${app}`);
  expect(await berth.ok(`logs ${app}`)).toContain('cleaned up');
});

describe('a repository', () => {
  const inRepo = (app, name) => join(berth.dataDir, 'repos', `${app}.git`, name);

  test('that a power cut has emptied is named by doctor, and mended at the next start', async () => {
    const repo = await berth.deployed('emptied', site('one'));
    await repo.ok('tag', 'v1');
    await succeed(repo.push('v1'));
    for (const name of ['refs/heads/master', 'refs/tags/v1', 'info/attributes', 'HEAD', 'config'])
      truncateSync(inRepo('emptied', name));
    for (const name of ['index', 'emptied.tree/Dockerfile'])
      truncateSync(join(berth.dataDir, 'checkouts/emptied', name));
    expect(await berth.refused('doctor repositories')).toMatch(/emptied is damaged.*\n.*git:repair emptied/);
    await berth.stop();
    await berth.start();
    expect(await repo.remoteRef()).toBe(await repo.ok('rev-parse', 'HEAD'));
    expect(await berth.ok('events emptied')).toContain('Push refs/tags/v1 again');
    await berth.ok('doctor repositories');
    await repo.pushed({ 'index.html': 'two' });
    expect(await berth.page('emptied')).toBe('two');

    truncateSync(inRepo('emptied', 'refs/heads/master'));
    truncateSync(join(berth.dataDir, 'checkouts/emptied/emptied.tree/Dockerfile'));
    expect(await repo.pushed({ 'index.html': 'three' })).toContain('is mended');
    expect(await berth.page('emptied')).toBe('three');
  });

  test('that cannot be mended is kept aside, and a push fills a new one', async () => {
    const repo = await berth.deployed('rotten', site('one'));
    expect(await berth.ok('git:repair rotten')).toContain('is whole');
    const pack = readdirSync(inRepo('rotten', 'objects/pack')).find((name) => name.endsWith('.pack'));
    const path = inRepo('rotten', `objects/pack/${pack}`);
    writeFileSync(path, readFileSync(path).fill(0, 20, 60));
    expect(await berth.refused('doctor repositories')).toContain('git:repair rotten');
    const [, kept] = /kept in (\S+),.*git push deploy master --tags/s.exec(
      await berth.ok('git:repair rotten'),
    );
    expect([existsSync(join(kept, 'objects/pack', pack)), await berth.page('rotten')]).toEqual([true, 'one']);
    await repo.pushed();
    await berth.ok('doctor repositories');
  });

  test('keeps pushed commits that a sync replaces', async ({ onTestFinished }) => {
    const host = await GitServer.start();
    onTestFinished(() => host.close());
    const { url } = await host.repo(berth, 'shop', site('synced'));
    const repo = await berth.deployed('hotfixed', site('hotfix'));
    const [, ref] = /git fetch deploy (\S+)/.exec(await said(`git:sync --build hotfixed ${url}`));
    expect([await berth.page('hotfixed'), await repo.remoteRef(ref)]).toEqual([
      'synced',
      await repo.ok('rev-parse', 'HEAD'),
    ]);
  });
});

describe('a push', () => {
  const follow = (repo, output) =>
    succeed(
      run('sh', ['-c', /git push .*/.exec(output)[0]], {
        cwd: repo.dir,
        env: {
          GIT_SSH_COMMAND: `ssh ${berth.sshArgs().join(' ')}`,
          ...Object.fromEntries(
            ['AUTHOR', 'COMMITTER'].flatMap((who) => [
              [`GIT_${who}_NAME`, 'T'],
              [`GIT_${who}_EMAIL`, 't@localhost'],
            ]),
          ),
        },
      }),
    );

  test.each([
    ['light', []],
    ['annotated', ['-m', 'One']],
  ])('of a %s tag as master is refused, with a command that deploys it', async (kind, flags) => {
    const repo = await berth.repo(`tag-${kind}`, site('tagged'));
    await repo.ok('tag', ...flags, 'v1');
    const { code, output } = await repo.push('v1:master');
    expect([code, output]).toEqual([1, expect.stringContaining('took master for a tag')]);
    await follow(repo, output);
    expect([await berth.page(`tag-${kind}`), await repo.remoteRef('refs/tags/master')]).toEqual([
      'tagged',
      '',
    ]);
  });

  test('of an older commit after a shallow one names the cause, and a way that works', async () => {
    const full = await berth.repo('shallowed', { ...site('old'), gone: 'only in the old commit' });
    await full.commit({ 'index.html': 'new', gone: null });
    const shallow = new Repo(berth, 'shallowed');
    await shallow.ok('clone', '-q', '--depth=1', `file://${full.dir}`, '.');
    await shallow.ok('push', 'dokku@127.0.0.1:shallowed', 'master');
    const { code, output } = await full.push('--force', 'HEAD~:master');
    expect([code, output]).toEqual([1, expect.stringContaining('came from a shallow clone')]);
    await follow(full, output);
    expect(await berth.page('shallowed')).toBe('old');
  });

  test('with options works, and one from a SHA-256 repository is explained', async () => {
    const repo = await berth.repo('optioned', site('one'));
    expect(await repo.push('-o', 'ci.skip', 'master')).toMatchObject({
      code: 0,
      output: expect.stringContaining('-o is ignored'),
    });
    const other = new Repo(berth, 'optioned');
    await other.ok('init', '-q', '-b', 'master', '--object-format=sha256');
    await other.commit(site('two'));
    expect((await other.git('push', '-f', 'dokku@127.0.0.1:optioned', 'master')).output).toContain(
      'Berth takes SHA-1',
    );
  });

  test('names the workers that it stops', async () => {
    const repo = await berth.deployed('unscaled', dynoApp('worker: sleep 1000'));
    await berth.ok('ps:scale unscaled worker=1');
    const formation = JSON.stringify({ formation: { web: { quantity: 1 } } });
    expect(await repo.pushed({ 'app.json': formation })).toContain('worker is stopped, as the formation');
  });
});

test('a certificate that is replaced is kept with its key', async () => {
  await berth.ok('apps:create certified');
  const { bundle } = await (await makeAuthority(scratchDir())).issue(['certified.berth.test']);
  await berth.ok('certs:add certified', { input: bundle });
  const key = await berth.ok('certs:show certified key');
  expect(await berth.ok('certs:generate certified other.test')).toContain(
    'certs:show --previous certified key',
  );
  expect(await berth.ok('certs:show --previous certified key')).toBe(key);
  await berth.ok('apps:clone certified certified-copy');
  await berth.refused('certs:show --previous certified-copy key');
});

test("another app's path follows a rename, and its end is named", async () => {
  await berth.deployed('host-a', site('host'));
  await berth.deployed('guest', { ...site(''), 'blog/index.html': 'guest' });
  await berth.ok('routes:add guest host-a.berth.test/blog');
  await berth.ok('apps:rename host-a host-b');
  expect(await berth.page('host-b', '/blog/')).toBe('guest');
  expect(await said('apps:destroy --force host-b')).toContain('host-b.berth.test/blog, to guest, has gone');
});
