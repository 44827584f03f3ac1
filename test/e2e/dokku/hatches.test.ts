// docker-options, detached runs, cron's switches and keep-git-dir.
import { afterAll, beforeAll, expect, test } from 'vitest';
import { dynoApp, site, UNTIL_GO } from '../../support/apps.ts';
import { Berth, makeKey, scratchDir } from '../../support/berth.ts';
import { docker, importStandIn, inspect } from '../../support/engine.ts';
import { eventually, succeed } from '../../support/processes.ts';

let [berth, limited] = [];
beforeAll(async () => {
  [berth, limited] = await Promise.all([Berth.start(), makeKey(), importStandIn('debian-compilers')]);
  await berth.deployed('hatch', dynoApp('worker: sleep 1000'));
  await berth.ok('ssh-keys:add --apps hatch helper', { input: limited.text });
});
afterAll(() => berth.dispose());

test('Docker options reach the containers of their phase and type', async () => {
  await berth.ok(
    'docker-options:add hatch deploy,run "--shm-size 128m --ulimit nofile=100:200" --cap-add=SYS_PTRACE',
  );
  await berth.ok(
    'docker-options:add hatch run --add-host db.internal:10.0.0.5 -u 1234:5678 --device /dev/zero:/dev/own:r',
  );
  await berth.ok('docker-options:add hatch deploy --shm-size 32m --cap-drop CHOWN --process worker');
  await berth.ok('ps:scale --skip-deploy hatch worker=1');
  await berth.ok('ps:restart hatch');
  // The hard limit, as runc at times leaves an exec with its own soft one.
  const facts =
    '\'ulimit -Hn; id -u; df -m /dev/shm | tail -1 | xargs | cut -d" " -f2; grep -c db.internal /etc/hosts; ls /dev/own 2>/dev/null || true\'';
  expect(
    await Promise.all(
      ['enter hatch web', 'enter hatch worker', 'run hatch'].map((how) => berth.ok(`${how} ${facts}`)),
    ),
  ).toEqual(['200\n0\n128\n0', '200\n0\n32\n0', '200\n1234\n128\n1\n/dev/own']);
  expect([
    (await berth.ssh('enter hatch web chown 5 /tmp')).code,
    (await berth.ssh('enter hatch worker chown 5 /tmp')).code,
  ]).toEqual([0, 1]);
  expect((await inspect((await berth.containers('hatch'))[0])).HostConfig.CapAdd.join()).toContain(
    'SYS_PTRACE',
  );
  expect(await berth.ok('docker-options:report hatch --docker-options-deploy.worker')).toBe(
    '--shm-size 32m --cap-drop CHOWN',
  );
  await berth.ok('docker-options:remove hatch run -u 1234:5678');
  expect(await berth.ok('run hatch id -u')).toBe('0');
});

test('any other option is refused by name, and changes nothing', async () => {
  const before = await berth.ok('docker-options:report hatch');
  for (const [words, why] of [
    ['deploy --shm-size 1g --privileged', '"--privileged"'],
    ['deploy "-p 6379:6379"', 'ports:add hatch tcp:'],
    ['deploy --ulimit nofile=9:1', '--ulimit nofile=4096:8192'],
    ['deploy --device /dev/absent', 'has no /dev/absent'],
    ['deploy --build-arg A=b', 'Give it to build'],
    ['--shm-size 1g', 'not a phase'],
  ])
    expect(await berth.refused(`docker-options:add hatch ${words}`)).toContain(why);
  for (const command of [
    'docker-options:add hatch deploy --cap-add ALL',
    'docker-options:report hatch',
    'nginx:set-snippet hatch',
  ])
    expect(await berth.refused(command, { key: limited })).toContain("administrator's key");
  expect(await berth.ok('docker-options:report hatch')).toBe(before);
});

test('a mistaken option is named, and removes nothing', async () => {
  await berth.deployed('mistaken', dynoApp());
  await berth.ok('docker-options:add mistaken deploy --user absent');
  expect(await berth.refused('ps:restart mistaken')).toContain('docker-options:report mistaken');
  expect((await berth.ssh('docker-options:remove mistaken deploy --user other')).stderr).toContain(
    'has no --user other',
  );
  await berth.ok('docker-options:remove mistaken deploy --user absent');
  const name = await berth.ok('run:detached mistaken sleep 1000');
  expect((await berth.ssh('apps:rename mistaken mended')).stderr).toContain(`This ends ${name}`);
});

test('a release command has the volumes of the deploy phase', async () => {
  await berth.ok('apps:create migrated');
  await berth.ok('docker-options:add migrated deploy -v migrated:/data');
  await berth.deployed('migrated', dynoApp('release: touch /data/schema'));
  expect(await berth.ok('enter migrated web ls /data')).toBe('schema');
});

test('a volume is storage, which clearing the options leaves mounted', async () => {
  await berth.ok('docker-options:add hatch deploy "-v hatch-data:/data"');
  expect((await berth.ssh('run hatch ls /data')).code).toBe(1);
  await berth.ok('docker-options:add hatch run --volume hatch-data:/data');
  await berth.ok('run hatch touch /data/kept');
  await berth.ok('docker-options:clear hatch');
  expect(await berth.ok('docker-options:list hatch --phase deploy')).toMatch(/^-v \S+hatch-data:\/data$/);
  await berth.ok('docker-options:remove hatch deploy -v hatch-data:/data');
  expect([await berth.ok('run hatch ls /data'), await berth.ok('docker-options:list hatch')]).toEqual([
    'kept',
    '',
  ]);
});

test('a build gets its arguments and its target, and a preview only the target', async () => {
  const stages = `FROM busybox AS served\nARG NPM_TOKEN=none\nRUN mkdir /www && echo "$NPM_TOKEN" | rev >/www/index.html\nCMD httpd -f -p $PORT -h /www\nFROM served\nRUN false`;
  await berth.ok('apps:create staged');
  await berth.ok('docker-options:add staged build --target absent');
  const repo = await berth.repo('staged', { Dockerfile: stages });
  expect(await repo.refusedPush()).toContain('has no stage of that name');
  const said = await berth.ssh(
    `docker-options:add staged build --target served --build-arg "NPM_TOKEN=a secret word"`,
  );
  expect(said.output + (await repo.pushed()) + (await berth.ok('events'))).not.toContain('a secret word');
  await berth.ok('previews:enable staged');
  await succeed(repo.push('HEAD:draft'));
  expect([await berth.page('staged'), await berth.page('staged--draft')]).toEqual(['drow terces a', 'enon']);
});

test('a detached run is listed, followed and stopped, and its output outlasts it', async () => {
  const name = await berth.ok(
    `run:detached -e WHO=me hatch 'echo begun by $WHO; ${UNTIL_GO}; echo ended; exit 7'`,
    { key: limited },
  );
  expect(name).toMatch(/^hatch\.run\.\d+$/);
  const other = await berth.ok('run:detached hatch sleep 1000');
  expect(await berth.json('run:list hatch')).toMatchObject([
    { name, state: 'running' },
    { name: other, command: 'sleep 1000' },
  ]);
  const following = berth.startSsh(`run:logs --tail --quiet --container ${name}`);
  await following.until(/begun by me/);
  await docker('exec', await docker('ps', '--quiet', '--filter', `name=${name}`), 'touch', '/go');
  expect(await succeed(following.done)).toBe('begun by me\nended');
  await eventually(async () =>
    expect(await berth.json('events')).toContainEqual(
      expect.objectContaining({ action: 'run:ended', exit_code: 7 }),
    ),
  );
  expect(await berth.ok('run:logs hatch')).toContain('ended');

  expect((await berth.ssh('run:stop --container staged.run.1', { key: limited })).code).toBe(20);
  expect([await berth.ok(`run:stop --container ${other}`), await berth.json('run:list hatch')]).toEqual([
    other,
    [],
  ]);
  expect(await berth.refused(`run:stop --container ${other}`)).toContain('run:list hatch');
});

test("a suspended cron job does not start, even after a rename, and others go by the app's time zone", {
  timeout: 200_000,
}, async () => {
  // Far from UTC, with no summer time. The schedule names this hour and the next there, and neither here.
  const hour = (new Date().getUTCHours() + 9) % 24;
  const schedule = `* ${hour},${(hour + 1) % 24} * * *`;
  await berth.ok('apps:create timed');
  await berth.ok('cron:set timed maintenance true');
  await berth.ok('cron:set timed timezone asia/tokyo');
  expect(await berth.refused('cron:set timed timezone Mars/Olympus')).toContain('Europe/Berlin');
  const cron = ['held', 'free'].map((word) => ({ command: `echo ${word}`, schedule }));
  await berth.deployed('timed', { ...site(''), 'app.json': JSON.stringify({ cron }) });
  const [{ id }] = await berth.json('cron:list timed');
  expect(await berth.refused(`cron:resume timed ${id}`)).toContain('cron:set timed maintenance false');
  await berth.ok(`cron:suspend timed ${id}`);
  await berth.ok('apps:rename timed retimed');
  await berth.ok('cron:set retimed maintenance');
  await eventually(
    async () => expect((await berth.json('cron:list retimed'))[1].last_run).not.toBeNull(),
    100_000,
  );
  const [held] = await berth.json('cron:list retimed');
  expect([held.last_run, held.next_run, await berth.json('run:list retimed')]).toEqual([null, null, []]);
  await berth.ok(`cron:resume retimed ${held.id}`);
  expect((await berth.json('cron:list retimed'))[0].next_run).not.toBeNull();
});

test('with keep-git-dir a build can describe its commit, also from a shallow clone', async () => {
  const describe =
    'git describe --tags --always --dirty; git rev-list --count HEAD; git status --short; git fsck --no-dangling';
  const Dockerfile = `FROM debian-compilers AS build\nCOPY . /app\nRUN cd /app && { ${describe}; } >/index.html 2>&1 || true
    FROM busybox\nCOPY --from=build /index.html /www/\nCMD httpd -f -p $PORT -h /www`;
  const repo = await berth.deployed('versioned', { Dockerfile });
  expect(await berth.page('versioned')).toContain('not a git repository');
  await berth.ok('git:set versioned keep-git-dir true');
  await repo.ok('tag', '--annotate', '--message', 'First', 'v1.0');
  await succeed(repo.push('v1.0'));
  await repo.pushed({});
  expect(await berth.page('versioned')).toBe(`${await repo.ok('describe')}\n2`);

  await berth.ok('apps:create cut');
  await berth.ok('git:set cut keep-git-dir true');
  const clone = scratchDir();
  await repo.ok('clone', '--quiet', '--depth', '1', `file://${repo.dir}`, clone);
  await repo.ok('-C', clone, 'push', 'dokku@127.0.0.1:cut', 'HEAD:master');
  expect(await berth.page('cut')).toBe(`${await repo.ok('rev-parse', '--short', 'HEAD')}\n1`);
  await berth.ok('git:set versioned keep-git-dir false');
  await berth.ok('ps:rebuild versioned');
  expect(await berth.page('versioned')).toContain('not a git repository');
});
