import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { script, site } from '../../support/apps.ts';
import { Berth } from '../../support/berth.ts';
import { docker, startEngine, stopEngine } from '../../support/engine.ts';
import { eventually, run, succeed } from '../../support/processes.ts';

// All of this engine's containers and builds share one small cgroup, which stands for a small server.
const PARENT = `berth-test-${process.pid}`;
const isV1 = existsSync('/sys/fs/cgroup/memory');
const [CPU, MEMORY] = ['cpu', 'memory'].map((kind) => `/sys/fs/cgroup/${isV1 ? kind : ''}/${PARENT}`);

const UNTIL_NOTICED = 'until [ "$(cat /proc/self/oom_score_adj)" = 1000 ]; do sleep 0.1; done';

/** Waits until Berth has noticed it, and then takes that many MB, slowly. */
const eating = (mb) =>
  `RUN ${UNTIL_NOTICED}; sleep 1; \\
  node -e "const kept = []; (async () => { while (kept.length < ${mb / 10}) await new Promise((go) => setTimeout(go, 20, kept.push(Buffer.alloc(1e7, 1)))); })()"`;

let berth;
beforeAll(async () => {
  await stopEngine();
  // A build gives way only while it gets half a core, so this server comes before whatever else the machine runs.
  mkdirSync(CPU, { recursive: true });
  writeFileSync(`${CPU}/${isV1 ? 'cpu.shares' : 'cpu.weight'}`, isV1 ? '102400' : '10000');
  await startEngine('--cgroup-parent', `/${PARENT}`);
  berth = await Berth.start();
  await berth.deployed('large', script('globalThis.kept = Buffer.alloc(4e8, 1); serve(process.env.PORT)'));
});
afterAll(async () => {
  await berth.dispose();
  await stopEngine();
  await run('bash', ['-c', 'find /sys/fs/cgroup/$0 /sys/fs/cgroup/*/$0 -depth -type d -delete', PARENT]);
  await startEngine();
});

test('a busy build gives way at once, one that gets little time has a tenth of a share, and nothing is left running', async () => {
  const steps = `RUN ${UNTIL_NOTICED}; timeout 4 sh -c 'while :; do :; done'; sleep 3`;
  const push = (await berth.repo('slow', site('page', steps))).startPush();
  const setting = (file) => Number(readFileSync(`${CPU}/buildkit/${file}`, 'utf8'));
  await eventually(() => expect(setting('cpu.idle')).toBe(1), 60_000);
  await eventually(() =>
    expect(['cpu.idle', isV1 ? 'cpu.shares' : 'cpu.weight'].map(setting)).toEqual([0, isV1 ? 102 : 10]),
  );
  await succeed(push.done);
  const ofThisBerth = `label=berth.tool-of=${await succeed(berth.local(['server:id']))}`;
  await eventually(async () =>
    expect(await docker('ps', '--all', '--quiet', '--filter', ofThisBerth)).toBe(''),
  );
});

test('a step that passes max-memory fails the push and says so, and one below it does not', async () => {
  expect(await berth.refused('builder:set --global max-memory 1m')).toContain('at least 64m');
  await berth.ok('builder:set --global max-memory 150m');
  const repo = await berth.repo('limited', script('serve(process.env.PORT)', eating(300)));
  expect(await repo.refusedPush()).toMatch(/ran out of memory[\s\S]*max-memory/);
  await repo.pushed(script('serve(process.env.PORT)', eating(50)));
  await berth.ok('builder:set --global max-memory');
});

test('when the server runs out of memory, the build is killed, though an app has more', async () => {
  const before = await docker(
    'inspect',
    '--format',
    '{{.State.StartedAt}}',
    ...(await berth.containers('large')),
  );
  mkdirSync(MEMORY, { recursive: true });
  writeFileSync(`${MEMORY}/${isV1 ? 'memory.limit_in_bytes' : 'memory.max'}`, '700M');
  const repo = await berth.repo('greedy', script('serve(process.env.PORT)', eating(1500)));
  expect(await repo.refusedPush()).toContain('The build ran out of memory');
  expect(await berth.page('large')).toContain('port');
  expect(
    await docker('inspect', '--format', '{{.State.StartedAt}}', ...(await berth.containers('large'))),
  ).toBe(before);
});
