// The data directory is on an ext4 file, and a copy of that file holds only what had reached the disk.
// BERTH_TEST_CUTS sets the number of cuts at random moments, and BERTH_TEST_SEED gives those another start.
import { existsSync, mkdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import { afterAll, beforeAll, expect, test, vi } from 'vitest';
import { site } from '../../support/apps.ts';
import { Berth, scratchDir } from '../../support/berth.ts';
import { importStandIn, removeContainers } from '../../support/engine.ts';
import { eventually, run, succeed } from '../../support/processes.ts';

const seed = Number(process.env.BERTH_TEST_SEED ?? 20261224);
const cuts = Number(process.env.BERTH_TEST_CUTS ?? 4);
vi.setConfig({ testTimeout: 120_000 + cuts * 30_000 });

// The journal then has new files' names and not yet their data, which is the worst moment for a cut.
const AFTER_JOURNAL_MS = 1600;
const home = scratchDir();
const [disk, copy, mountPoint] = ['disk', 'copy', 'mounted'].map((name) => join(home, name));
const dataDir = join(mountPoint, 'data');
const ok = (file, ...args) => succeed(run(file, args));
const mount = () => ok('mount', '-o', 'loop,commit=1', disk, mountPoint);
let berth;
let repo;
const droppedUnsynced = [];

beforeAll(async () => {
  mkdirSync(mountPoint);
  await ok('truncate', '-s', '128M', disk);
  await ok('mkfs.ext4', '-q', '-b', '4096', '-E', 'lazy_itable_init=0', disk);
  await mount();
  berth = await Berth.start([], { dataDir });
  await berth.ok('disk:set --global min-free-mb 0');
});
afterAll(async () => {
  await berth.dispose();
  await run('umount', ['--lazy', mountPoint]);
});

async function cut(afterMs) {
  const canary = join(mountPoint, `canary-${crypto.randomUUID()}`);
  await berth.stop('SIGKILL');
  writeFileSync(canary, 'never synced');
  await sleep(afterMs);
  // The kernel may write during the copy, which would then be of no one moment.
  do await ok('cp', '--sparse=always', disk, copy);
  while ((await run('cmp', ['--silent', disk, copy])).code !== 0);
  await ok('umount', '--lazy', mountPoint);
  renameSync(copy, disk);
  await mount();
  droppedUnsynced.push(!existsSync(canary) || readFileSync(canary, 'utf8') === '');
  await berth.start();
}

const fsck = (app) => ok('git', '--git-dir', join(dataDir, 'repos', `${app}.git`), 'fsck', '--no-dangling');
const page = (app) => eventually(() => berth.page(app));

async function expectPushed(commit, text) {
  const [{ source }] = await berth.json('releases cut');
  expect([await repo.remoteRef(), source.commit]).toEqual([commit, commit]);
  await eventually(async () => expect(await berth.page('cut')).toBe(text));
  await fsck('cut');
}

/** Each makes a change that Berth acknowledges, and resolves to the check that it is still there. */
const CHANGES = {
  async 'a first push'() {
    repo = await berth.deployed('cut', { ...site('first'), untouched: 'whole' });
    return async () => expectPushed(await repo.ok('rev-parse', 'HEAD'), 'first');
  },
  async 'a later push'() {
    const text = crypto.randomUUID();
    await repo.pushed({ 'index.html': text });
    return async () => {
      await expectPushed(await repo.ok('rev-parse', 'HEAD'), text);
      expect(await berth.page('cut', '/untouched')).toBe('whole');
    };
  },
  async 'a pushed tag'() {
    const tag = `releases/${crypto.randomUUID()}`;
    await repo.ok('tag', '-m', 'Tagged', tag);
    await succeed(repo.push(tag));
    return async () => expect(await repo.remoteRef(`refs/tags/${tag}`)).toBe(await repo.ok('rev-parse', tag));
  },
  async 'config, storage and a deploy key'() {
    const value = crypto.randomUUID();
    await berth.ok(`config:set cut VALUE=${value}`);
    await berth.ok('git:generate-deploy-key');
    const key = await berth.ok('git:public-key');
    await berth.ok(`storage:create ${value}`);
    return async () => {
      expect([await berth.ok('config:get cut VALUE'), await berth.ok('git:public-key')]).toEqual([
        value,
        key,
      ]);
      await ok('ssh-keygen', '-y', '-f', join(dataDir, 'deploy_key'));
      expect(await berth.ok('storage:list-entries')).toContain(value);
    };
  },
  async 'a clone and a rename'() {
    await berth.ok('apps:clone cut cut-copy');
    await berth.ok('apps:rename cut-copy cut-renamed');
    return async () => {
      expect(await repo.ok('ls-remote', 'dokku@127.0.0.1:cut-renamed', 'master')).toContain(
        await repo.remoteRef(),
      );
      await fsck('cut-renamed');
    };
  },
  async 'an archive'() {
    const tar = join(scratchDir(), 'app.tar');
    await repo.ok('archive', '-o', tar, 'HEAD');
    await berth.ok('git:from-archive cut-renamed --', { input: readFileSync(tar) });
    return async () => {
      await fsck('cut-renamed');
      await berth.ok('ps:rebuild --no-cache cut-renamed');
      expect([await page('cut-renamed'), (await berth.json('releases cut-renamed'))[0].source.kind]).toEqual([
        await page('cut'),
        'archive',
      ]);
    };
  },
  async 'a destroyed app'() {
    await berth.ok('apps:destroy --force cut-renamed');
    return async () =>
      expect([await berth.json('apps:list'), existsSync(join(dataDir, 'repos/cut-renamed.git'))]).toEqual([
        ['cut'],
        false,
      ]);
  },
  async "a database's import and its dump"() {
    await importStandIn('redis:8');
    await berth.ok('redis:create cut');
    await berth.ok('redis:connect cut', { input: 'SET note kept\n' });
    await berth.ok('redis:backup cut');
    await berth.ok('redis:backup-restore cut latest');
    await berth.ok('redis:backup cut');
    const [{ id }, dumps] = [await berth.json('redis:info cut'), await berth.json('redis:backups cut')];
    return async () => {
      // It still has the disk from before the cut.
      await removeContainers(id);
      await berth.ok('redis:start cut');
      expect([
        await berth.ok('redis:connect cut', { input: 'GET note\n' }),
        await berth.json('redis:backups cut'),
      ]).toEqual(['kept', dumps]);
      await berth.ok('redis:destroy --force cut');
    };
  },
};

test.each(Object.keys(CHANGES))('%s outlasts a cut once the journal is written', async (name) => {
  const check = await CHANGES[name]();
  await cut(AFTER_JOURNAL_MS);
  await check();
});

test.each(Object.keys(CHANGES).slice(1))('%s outlasts a cut at once', async (name) => {
  const check = await CHANGES[name]();
  await cut(0);
  await check();
});

test(`of ${cuts} cuts at random moments in a push, none loses one that had succeeded`, async () => {
  const began = performance.now();
  await repo.pushed({ 'index.html': 'timed' });
  const spanMs = (performance.now() - began) * 1.3;
  const moments = fc.sample(fc.noBias(fc.tuple(fc.integer({ min: 0, max: 1000 }), fc.boolean())), {
    seed,
    numRuns: cuts,
  });
  for (const [at, [share, waits]] of moments.entries()) {
    const before = [await repo.remoteRef(), await page('cut')];
    const after = [await repo.commit({ 'index.html': `cut ${at}` }), `cut ${at}`];
    await repo.ok('tag', `t${at}`);
    const push = repo.startPush('HEAD', `t${at}`);
    await sleep((share / 1000) * spanMs);
    await cut(waits ? AFTER_JOURNAL_MS : 0);
    const isAcknowledged = (await push.done).code === 0;
    const isNew = isAcknowledged || (await repo.remoteRef()) === after[0];
    await expectPushed(...((isNew ? after : before) as [string, string]));
    if (isAcknowledged)
      expect(await repo.remoteRef(`refs/tags/t${at}`), `seed ${seed}, cut ${at}`).toBe(after[0]);
    await (await CHANGES['a later push']())();
  }
  await berth.ok('doctor repositories');
});

// When other programs write a lot, the kernel writes out every disk early, and a cut at that moment proves nothing.
test('most of those cuts dropped a file that was never synced', () => {
  const real = droppedUnsynced.filter(Boolean).length;
  console.log(`${real} of ${droppedUnsynced.length} cuts dropped unsynced data`);
  expect(real).toBeGreaterThan(droppedUnsynced.length / 2);
});
