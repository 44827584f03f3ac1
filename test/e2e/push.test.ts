import { randomBytes } from 'node:crypto';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { site } from '../support/apps.ts';
import { Berth, Repo, scratchDir } from '../support/berth.ts';
import { commandLines, eventually, run, start, succeed } from '../support/processes.ts';

let berth;
beforeAll(async () => {
  berth = await Berth.start();
});
afterAll(() => berth.dispose());

const slowStep = (marker, seconds) => `RUN echo ${marker}-$((40 + 2)) && sleep ${seconds}`;

test('a first push creates the app, ends with its URL, and curl gets it', async () => {
  const repo = await berth.repo('first', site('hello'));
  const { code, output } = await repo.push('master');
  const url = `http://first.berth.test:${berth.httpPort}`;
  expect(code).toBe(0);
  expect(output).toMatch(new RegExp(`=====> Application deployed: *\\nremote: +${url} *\\nTo `));
  const resolve = `first.berth.test:${berth.httpPort}:127.0.0.1`;
  expect(await succeed(run('curl', ['-sf', '--noproxy', '*', '--resolve', resolve, url]))).toBe('hello');

  const second = await repo.commit({ 'index.html': 'changed' });
  expect((await repo.push()).output).toContain('v2 is live');
  expect(await berth.page('first')).toBe('changed');
  expect(await repo.remoteRef()).toBe(second);
});

test('every form of remote means the same app, and clone and fetch work', async () => {
  const blob = randomBytes(6_000_000);
  const repo = await berth.deployed('forms', { ...site('forms'), blob });
  const head = await repo.ok('rev-parse', 'HEAD');
  const remotes = ['forms.git', '/forms', '~/forms', 'forms/'].map((path) => `git@127.0.0.1:${path}`);
  for (const remote of [...remotes, 'ssh://anyone@127.0.0.1/forms', 'ssh://dokku@127.0.0.1/~/forms.git/']) {
    expect((await repo.git('push', remote, 'master')).output).toContain('Everything up-to-date');
  }
  for (const version of [0, 2]) {
    const clone = new Repo(berth, 'forms');
    const cloning = clone.startGit(['-c', `protocol.version=${version}`, 'clone', remotes[0], '.'], {
      GIT_TRACE_PACKET: '1',
    });
    await succeed(cloning.done);
    expect(cloning.stderr.includes('< version 2')).toBe(version === 2);
    expect(await clone.ok('rev-parse', 'HEAD')).toBe(head);
    expect(readFileSync(join(clone.dir, 'blob')).equals(blob)).toBe(true);
    await clone.ok('fetch');
  }
});

test('a fetch or dry run never creates an app, and a bad name is refused with a better one', async () => {
  const repo = await berth.repo('unborn', site('x'));
  expect((await repo.git('fetch', 'deploy')).output).toContain('App unborn does not exist');
  await succeed(repo.push('--dry-run', 'master'));
  expect((await berth.ssh('apps:exists unborn')).code).toBe(20);
  expect(existsSync(join(berth.dataDir, 'repos/unborn.git'))).toBe(false);
  for (const [path, message] of [
    ['My_App', 'such as my-app'],
    ['team/app', 'not a valid app name'],
    ['../../etc', 'not a valid app name'],
    ['berth', 'reserved'],
    ['berth.berth.test', 'reserved'],
  ]) {
    const { code, output } = await repo.git('push', `git@127.0.0.1:${path}`, 'master');
    expect([code, output]).toEqual([128, expect.stringContaining(message)]);
  }
  expect(await succeed(berth.ssh('apps:list'))).not.toMatch(/berth|team|etc/);
});

test('a name with a dot is served as that domain', async () => {
  await berth.deployed('example.com', site('apex'));
  expect(await berth.page('example.com')).toBe('apex');
  expect((await berth.get('example.com.berth.test')).status).toBe(404);
});

describe('branches', () => {
  test('main and master both deploy; others are refused alone and stored alongside', async () => {
    const repo = await berth.deployed('branches', site('master'));
    await repo.commit({ 'index.html': 'main' });
    await succeed(repo.push('HEAD:refs/heads/main'));
    expect(await berth.page('branches')).toBe('main');

    const feature = await repo.commit({ 'index.html': 'feature' });
    const refused = await repo.push('HEAD:refs/heads/feature');
    expect([refused.code, refused.output]).toEqual([
      1,
      expect.stringContaining('git push deploy feature:main'),
    ]);
    expect(await repo.remoteRef('refs/heads/feature')).toBe('');

    await repo.ok('tag', 'v1');
    await succeed(repo.push('v1'));
    expect(await repo.remoteRef('refs/tags/v1')).toBe(feature);
    expect(await berth.page('branches')).toBe('main');

    await repo.commit({ 'index.html': 'both' });
    await succeed(repo.push('master', `${feature}:refs/heads/feature`));
    expect(await berth.page('branches')).toBe('both');
    expect(await repo.remoteRef('refs/heads/feature')).toBe(feature);

    expect((await repo.push(':master')).output).toContain('cannot be deleted');
    await succeed(repo.push(':feature'));
    await succeed(repo.push('--force', `${feature}:master`));
    expect(await berth.page('branches')).toBe('feature');
  });

  test('a stale master does not replace the main that is live', async () => {
    const repo = await berth.repo('stale', site('old'));
    await repo.ok('checkout', '-q', '-b', 'main');
    await repo.commit({ 'index.html': 'new' });
    await succeed(repo.push('main'));
    expect((await repo.push('master')).output).toContain('git push --force deploy master:main');
    expect(await berth.page('stale')).toBe('new');
    await succeed(repo.push('--force', 'master:main'));
    expect(await berth.page('stale')).toBe('old');
  });

  test.each(['main', 'master'])('the push that Berth advises works in a repository on %s', async (branch) => {
    const app = `advised-${branch}`;
    await berth.ok(`apps:create ${app}`);
    const [, refspec] = /git push deploy (\S+)/.exec(await berth.refused(`run ${app} true`));
    const repo = await berth.repo(app, site(branch), branch);
    await succeed(repo.push(refspec));
    expect(await berth.page(app)).toBe(branch);
  });

  test('a first push deploys its one branch and remembers it, but only if it succeeds', async () => {
    const repo = await berth.repo('trunked', { README: 'nothing to build' }, 'trunk');
    expect((await repo.push('HEAD:refs/heads/typo')).code).toBe(1);
    await repo.commit(site('trunk'));
    await succeed(repo.push());
    await repo.commit({ 'index.html': 'master' });
    const { output } = await repo.push('HEAD:refs/heads/master');
    expect(output).toContain('git push deploy master:trunk');
    const clone = new Repo(berth, 'trunked');
    await clone.ok('clone', 'git@127.0.0.1:trunked', '.');
    expect(await clone.ok('branch', '--show-current')).toBe('trunk');
    expect(await berth.page('trunked')).toBe('trunk');
    await succeed(repo.push(/another name in your clone, run: git push deploy (\S+)/.exec(output)[1]));
    expect(await berth.page('trunked')).toBe('master');
  });

  test('a push whose ref git would refuse afterwards does not go live', async () => {
    const repo = await berth.deployed('atomic', site('old'));
    await repo.commit({ 'index.html': 'new' });
    await repo.ok('tag', '-a', '-m', 'Tag', 'annotated');
    const tag = await repo.ok('rev-parse', 'annotated');
    for (const refspecs of [
      ['--atomic', 'master', 'HEAD:refs/heads/master/x'],
      ['--atomic', 'master', `${tag}:refs/heads/other`],
      ['--atomic', 'master', `HEAD:refs/tags/${'x'.repeat(260)}`],
      [`${tag}:refs/heads/main`],
    ]) {
      expect((await repo.push(...refspecs)).output).toContain('pre-receive hook declined');
      expect(await berth.page('atomic')).toBe('old');
    }
  });
});

test('a shallow clone deploys, and so does the next', async () => {
  const origin = await berth.repo('shallow', site('zero'));
  for (const page of ['one', 'two']) {
    await origin.commit({ other: page });
    const head = await origin.commit({ 'index.html': page });
    const clone = new Repo(berth, 'shallow');
    await clone.ok('clone', '--depth=1', `file://${origin.dir}`, '.');
    await clone.ok('push', '--force', 'git@127.0.0.1:shallow', 'master');
    expect(await berth.page('shallow')).toBe(page);
    expect(await origin.remoteRef()).toBe(head);
  }
});

test('a failed build rejects the push and changes nothing; the same commit can be pushed again', async () => {
  const repo = await berth.deployed('broken', site('good'));
  const good = await repo.remoteRef();
  await repo.commit(site('bad', 'RUN echo reason-$((1 + 1)) && exit 7'));
  for (const _attempt of [1, 2]) {
    const { code, output } = await repo.push();
    expect(code).toBe(1);
    expect(output).toMatch(/reason-2[\s\S]*The build failed[\s\S]*v1 is still serving/);
  }
  expect(await repo.remoteRef()).toBe(good);
  expect(await berth.page('broken')).toBe('good');
  await repo.commit(site('fixed'));
  expect((await repo.push()).output).toContain('v2 is live');
});

test('output streams while the build runs; Ctrl-C ends the build and frees the app', async () => {
  const repo = await berth.deployed('cancelled', site('old'));
  const before = await repo.remoteRef();
  const isBuilding = () => commandLines().includes('sleep 901');
  await repo.commit(site('never', slowStep('streamed', 901)));
  const push = repo.startPush();
  await push.until('streamed-42');
  await eventually(() => expect(isBuilding()).toBe(true));
  push.signal('SIGINT');
  await eventually(async () =>
    expect(await succeed(berth.ssh('apps:report cancelled --app-locked'))).toBe('false'),
  );
  await eventually(() => expect(isBuilding()).toBe(false));
  expect(await repo.remoteRef()).toBe(before);
  expect(await berth.page('cancelled')).toBe('old');
  await repo.commit(site('next'));
  await succeed(repo.push());
  expect(await berth.page('cancelled')).toBe('next');
});

describe('queueing', () => {
  test('a second push waits, says so, and is judged against the first', async () => {
    const repo = await berth.deployed('queued', site('base'));
    const base = await repo.remoteRef();
    const first = await repo.commit(site('first', slowStep('queued', 4)));
    const child = await repo.commit(site('child'));
    await repo.ok('checkout', '-q', '--detach', base);
    const sibling = await repo.commit(site('sibling'));

    const pushes = [repo.startPush(`${first}:master`)];
    await pushes[0].until('queued-42');
    for (const commit of [sibling, sibling, child]) {
      pushes.push(repo.startPush(`${commit}:master`));
      await pushes.at(-1).until('Waiting for queued');
    }
    pushes[1].signal('SIGINT');
    const results = await Promise.all(pushes.map((push) => push.done));
    expect(results.map(({ code }) => code)).toEqual([0, 'SIGINT', 1, 0]);
    expect(results[2].output).not.toContain('Deploying');
    expect(await repo.remoteRef()).toBe(child);
    expect(await berth.page('queued')).toBe('child');
  });

  test('a lock file left by a killed git does not block the next push', async () => {
    const repo = await berth.deployed('locked', site('one'));
    const lock = join(berth.dataDir, 'repos/locked.git/refs/heads/master.lock');
    writeFileSync(lock, '');
    const head = await repo.commit({ 'index.html': 'two' });
    await succeed(repo.push());
    expect(await repo.remoteRef()).toBe(head);
  });

  test('garbage in place of a pack is an error that frees the app', async () => {
    const { code } = await berth.ssh("git-receive-pack 'garbage'", {
      input: randomBytes(5_000_000).fill('z', 0, 4),
    });
    expect(code).toBe(128);
    await berth.deployed('garbage', site('fine'));
  });
});

describe('hostile trees', () => {
  const gitWithInput = (repo, args, input) => succeed(start('git', args, { cwd: repo.dir, input }).done);
  const pushTree = async (repo, tree) =>
    repo.push(`${await repo.ok('commit-tree', '-m', 'Tree', tree)}:refs/heads/master`);

  test('a symlink cannot make Berth read or write a file of the host', async () => {
    const outside = scratchDir();
    writeFileSync(join(outside, 'secret'), 'web-secret-text');
    const repo = await berth.repo('links', site('x'));
    for (const name of ['Dockerfile', 'Procfile', '.dockerignore']) {
      await repo.commit({ ...site('x'), Procfile: null, [name]: { link: join(outside, 'secret') } });
      const { code, output } = await repo.push();
      expect([code, output]).toEqual([1, expect.stringContaining(`${name} is a symlink`)]);
      expect(output).not.toContain('web-secret-text');
    }
    await repo.commit({ ...site('x'), '.dockerignore': null, out: { link: outside } });
    await succeed(repo.push());
    await repo.commit({ out: null, 'out/planted': 'inside' });
    await succeed(repo.push());
    expect(await berth.page('links', '/out/planted')).toBe('inside');
    expect(existsSync(join(outside, 'planted'))).toBe(false);
  });

  test('a path with .. in it is refused', async () => {
    const repo = await berth.repo('dotdot', site('x'));
    const inner = await repo.ok('rev-parse', 'HEAD^{tree}');
    const { code, output } = await pushTree(
      repo,
      await gitWithInput(repo, ['mktree'], `040000 tree ${inner}\t..\n`),
    );
    expect([code, output]).toEqual([1, expect.stringContaining('invalid path')]);
    expect(existsSync(join(berth.dataDir, 'checkouts/dotdot/index.html'))).toBe(false);
  });

  test('a small push that describes a million files is refused', async () => {
    const repo = await berth.repo('bomb', site('x'));
    let tree = await repo.ok('rev-parse', 'HEAD^{tree}');
    for (let depth = 0; depth < 3; depth++) {
      const entries = Array.from({ length: 100 }, (_, index) => `040000 tree ${tree}\td${index}\n`);
      tree = await gitWithInput(repo, ['mktree'], entries.join(''));
    }
    expect((await pushTree(repo, tree)).output).toContain('more than 200000 files');
  });
});
