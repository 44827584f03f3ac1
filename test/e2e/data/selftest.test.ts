import { chmodSync, existsSync, mkdirSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { site } from '../../support/apps.ts';
import { Berth, scratchDir } from '../../support/berth.ts';
import { bytesOf } from '../../support/databases.ts';
import { docker, importStandIn, lines } from '../../support/engine.ts';
import { eventually, run, succeed } from '../../support/processes.ts';
import { startHook } from '../../support/receivers.ts';

beforeAll(() => importStandIn('postgres:17'));

const nameIn = (printed) => /selftest-[0-9a-f]{8}/.exec(printed)[0];

/** The variables for a daemon whose ssh is this script. `$real` is the real one. */
async function withSsh(script) {
  const directory = scratchDir();
  const real = await succeed(run('which', ['ssh']));
  writeFileSync(join(directory, 'ssh'), `#!/bin/sh\nreal=${real}\n${script}\n`, { mode: 0o755 });
  return { PATH: `${directory}:${process.env.PATH}` };
}

/** All that Berth, Docker and the data directory have of a server that has no apps but selftest's. */
async function remainsOn(berth, name) {
  const id = await succeed(berth.local(['server:id']));
  const own = (label) => ['--filter', `label=${label}`, '--format', '{{.Names}}'];
  const inDocker = await Promise.all([
    ...[`berth.installation=${id}`, `berth.installation=${id}.db`, `berth.tool-of=${id}`].map((label) =>
      docker('ps', '--all', ...own(label)),
    ),
    docker('network', 'ls', '--format', '{{.Name}}', '--filter', `name=${name}`),
    docker('images', '--format', '{{.Repository}}', `berth-${id}*`),
  ]);
  const files = readdirSync(berth.dataDir, { recursive: true });
  return [
    ...(await berth.json('apps:list')),
    ...(await berth.json('postgres:list')),
    ...(await berth.json('ssh-keys:list')).slice(1),
    // Every server has the empty image that its own programs run in.
    ...lines(inDocker.join('\n')).filter((each) => each !== `berth-${id}-tools`),
    ...files.filter(
      (path) => path.includes(name) || /^(?:logs|scratch|restic|storage|databases|dumps)\//.test(path),
    ),
  ];
}

test('passes on a busy server, touches no other app, and tells nobody of its own', async ({
  onTestFinished,
}) => {
  const [berth, hook] = await Promise.all([Berth.start([], { proxy: 'nginx' }), startHook()]);
  onTestFinished(() => berth.dispose().finally(hook.close));
  const repo = await berth.deployed('bystanding', site('calm'));
  for (const command of [
    'storage:mount bystanding bystanding:/data',
    'postgres:create bystanding',
    'postgres:link bystanding bystanding',
    'letsencrypt:disable bystanding',
    `letsencrypt:set --global server ${hook.url.replace('http:', 'https:')}/directory`,
    'letsencrypt:set --global email owner@example.com',
    `alerts:add --deploys chat ${hook.url}/alerts`,
    `drains:add archive ${hook.url}/logs`,
  ])
    await berth.ok(command);
  // A backup of the whole server would wait for this build, and start this database.
  await repo.commit(site('held', `RUN echo "hol""ding" ${crypto.randomUUID()}; sleep 300`));
  const push = repo.startPush();
  await push.until(/holding/);
  onTestFinished(() => push.child.kill());
  await berth.ok('postgres:stop bystanding');
  for (const setting of [
    'builder:set --global selected pack',
    'builder:set --global build-dir server',
    'git:set --global deploy-branch release',
  ])
    await berth.ok(setting);
  const state = () =>
    Promise.all([
      ...[
        'apps:list',
        'ssh-keys:list',
        'releases bystanding',
        'postgres:info bystanding',
        'backup:report',
      ].map((command) => berth.json(command)),
      berth.ok('storage:list-entries'),
      berth.containers('bystanding'),
    ]);
  const before = await state();

  const { code, stdout, stderr } = await berth.ssh('selftest');
  expect([code, stderr, stdout]).toEqual([0, '', expect.stringContaining('This server deploys')]);
  expect(lines(stdout).filter((line) => !/^[=-]{5}>/.test(line))).toEqual(
    [
      /^ok +Push an app over SSH/,
      /^ok +Visit it through nginx/,
      /^ok +Push a change .*\d+ requests, none failed/,
      /^ok +Restart it.*\d+ requests, none failed/,
      /^ok +Roll it back.*\d+ requests, none failed/,
      /^ok +Write a file/,
      /^ok +Write a row/,
      /^ok +Back both up/,
      /^ok +Change both, and restore them/,
      /^ok +Remove all of it/,
    ].map((pattern) => expect.stringMatching(pattern)),
  );
  expect([await state(), push.code]).toEqual([before, undefined]);

  // Both receivers get their messages in order, so whatever was sent about the throwaway app has come before these.
  await berth.ok('builds:cancel bystanding');
  await berth.ok('run bystanding echo last line');
  await berth.ok('alerts:test chat');
  await hook.alert({ event: 'test' }, '/alerts');
  expect(JSON.stringify([hook.at('/alerts'), hook.at('/logs'), hook.refused])).not.toContain(nameIn(stdout));
  expect(
    lines(berth.log).filter((line) => line.includes(nameIn(stdout)) && /certificate/i.test(line)),
  ).toEqual([]);
});

describe.concurrent('leaves nothing', () => {
  const MOMENTS = ['throwaway app', 'Visit it', 'Write a file', 'Write a row', 'Back both up'];

  test('when it passes', async () => {
    const berth = await Berth.start();
    const name = nameIn(await berth.ok('selftest'));
    // The proxy removes an app's access log a few seconds after the app.
    const isAccessLog = (path) => path.startsWith('request-logs/');
    expect((await remainsOn(berth, name)).filter((each) => !isAccessLog(each))).toEqual([]);
    await eventually(async () => expect(await remainsOn(berth, name)).toEqual([]), 100_000);
    await berth.dispose();
  });

  test.each([
    ['its client leaves', (_berth, client) => client.signal('SIGKILL')],
    ['the daemon is killed', (berth) => berth.stop('SIGKILL').then(() => berth.start())],
  ])('when %s in any step', async (_how, interrupt) => {
    const berth = await Berth.start();
    for (const moment of MOMENTS) {
      const client = berth.startSsh('selftest', { keepStdin: true });
      await eventually(() => expect(client.output).toContain(moment), 200_000);
      // By then the next step has begun to change something.
      await new Promise((resolve) => setTimeout(resolve, 700));
      await interrupt(berth, client);
      expect((await client.done).code, moment).not.toBe(0);
      await eventually(
        async () => expect(await remainsOn(berth, nameIn(client.output)), moment).toEqual([]),
        100_000,
      );
    }
    await berth.dispose();
  });
});

describe('while it is under way', () => {
  const gate = join(scratchDir(), 'gate');
  let berth;
  beforeAll(async () => {
    mkdirSync(gate);
    chmodSync(gate, 0o777);
    // The second push waits here, and is then refused.
    const script = `case "$*" in *receive-pack*) ;; *) exec $real "$@" ;; esac
      mkdir ${gate}/first 2>/dev/null && exec $real "$@"
      touch ${gate}/waiting; until [ -e ${gate}/open ]; do sleep 0.1; done
      echo "apps.private.test (203.0.113.7, 2001:db8::7) refused plum-pudding, by https://me:hunter22@proxy" >&2; exit 255`;
    berth = await Berth.start(['--domain', 'apps.private.test'], {}, await withSsh(script));
  });
  afterAll(() => berth.dispose());

  test('a clone is an ordinary app, a backup does not bring it back, and a failure is reported without secrets', async () => {
    await berth.ok('config:set --global API_TOKEN=plum-pudding');
    const client = berth.startSsh('selftest');
    await eventually(() => expect(existsSync(join(gate, 'waiting'))).toBe(true), 200_000);
    const name = nameIn(client.output);
    await berth.ok(`apps:clone --skip-deploy ${name} selftest-kept`);
    const input = await bytesOf(berth, 'backup:create --no-images');
    writeFileSync(join(gate, 'open'), '');

    const { code, stdout, output } = await client.done;
    expect([code, stdout]).toEqual([1, expect.stringMatching(/FAIL +Push a change.*\nok +Remove all of it/)]);
    const report = stdout.slice(stdout.indexOf('Failed: '));
    expect(report).toMatch(
      /^Berth +\d+\.\d+\.\d+, commit .*\nSystem .*Linux[\s\S]*^Docker +\d+\.\d+.*cgroup v\d/m,
    );
    expect(report).toContain('<domain> (<address>, <address>) refused ***, by https://me:***@proxy');
    expect(output).not.toMatch(/plum-pudding|hunter22/);
    expect(await berth.json('apps:list')).toEqual(['selftest-kept']);

    expect((await berth.ssh(`backup:restore --app ${name}`, { input })).output).toContain(
      'Starting the apps',
    );
    await berth.stop();
    await berth.start();
    await eventually(async () => expect(await berth.json('apps:list')).toEqual(['selftest-kept']));
  });
});

test('a server without Docker gets a report too, and nothing is made', async () => {
  const berth = await Berth.start([], {}, { DOCKER_HOST: `unix://${scratchDir()}/docker.sock` });
  expect(await berth.refused('selftest')).toMatch(/FAIL +Create a throwaway app[\s\S]*Docker[\s\S]*doctor/);
  expect(await berth.json('apps:list')).toEqual([]);
  await berth.dispose();
});
