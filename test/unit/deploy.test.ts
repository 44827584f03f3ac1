import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { webPorts } from '../../src/containers/ports.ts';
import { directArgv, shellArgv } from '../../src/containers/process-command.ts';
import { chooseFallback, diagnose, explainExit } from '../../src/deploy/checks/diagnosis.ts';
import { chooseBranch } from '../../src/features/push/ref-rules.ts';
import { Locks } from '../../src/lib/locks.ts';
import { planReconciliation } from '../../src/supervisor/plan.ts';
import { forAll } from '../support/property.ts';

describe('chooseBranch', () => {
  const create = (branch) => ({ ref: `refs/heads/${branch}`, from: undefined, to: `commit-of-${branch}` });
  const choose = (updates, context = {}) => chooseBranch(updates, { refs: new Map(), ...context });

  test.each([
    [['main'], {}, 'main', false],
    [['trunk'], {}, 'trunk', true],
    [['feature', 'main'], {}, 'main', false],
    [['main', 'master'], {}, 'master', false],
    [['master', 'main'], { liveBranch: 'main' }, 'main', false],
    [['master', 'trunk'], { deployBranch: 'trunk' }, 'trunk', false],
  ])('of %j with %j deploys %s', (branches, context, branch, remember) => {
    expect(choose(branches.map(create), context)).toEqual({
      branch,
      commit: `commit-of-${branch}`,
      remember,
    });
  });

  test('a tag called master is refused alone, and stored among others', () => {
    const tag = (name) => ({ ref: `refs/tags/${name}`, from: undefined, to: 'c' });
    expect(() => choose([tag('master')])).toThrow('took master for a tag');
    expect(choose([tag('master'), tag('v1')])).toBeUndefined();
  });

  test('refuses what it would not deploy, and what git would refuse later', () => {
    expect(() => choose(['a', 'b'].map(create))).toThrow('deploys master or main, and you pushed a and b');
    expect(() => choose([create('feature')], { liveBranch: 'master' })).toThrow('Nothing was stored');
    expect(() => choose([create('master')], { refs: new Map([['refs/heads/master', 'moved']]) })).toThrow(
      'changed on the server',
    );
    expect(() => choose([create('main')], { refs: new Map([['refs/heads/main/old', 'c']]) })).toThrow(
      'cannot both exist',
    );
    expect(() => choose([create('master'), { ref: 'refs/odd', from: undefined, to: 'c' }])).toThrow(
      'not a name',
    );
  });
});

const exposing = (tcpPorts, env = {}) => ({ tcpPorts, env: new Map<string, string>(Object.entries(env)) });

test("an image's own PORT is the first choice, if it is exposed", () => {
  expect(webPorts(exposing([3000, 5000], { PORT: '5000' }), new Map()).main).toBe(5000);
  expect(webPorts(exposing([3000], { PORT: '5000' }), new Map()).main).toBe(3000);
});

test.each([
  [[], {}, undefined, { main: 5000, fallbacks: [] }],
  [[42042, 3000], {}, undefined, { main: 3000, fallbacks: [] }],
  [[42042, 42043], {}, undefined, { main: 42042, fallbacks: [42043] }],
  [[9090, 80, 4000], {}, undefined, { main: 80, fallbacks: [4000, 9090] }],
  [[9090, 80, 3000], {}, 80, { main: 3000, fallbacks: [80] }],
  [[9090, 3000], {}, 3000, { main: 3000, fallbacks: [] }],
  [[3000], { PORT: '8000' }, 3000, { main: 8000, fallbacks: [3000] }],
  [[8080], {}, 5000, { main: 8080, fallbacks: [] }],
])('EXPOSE %j with config %j, last on %s', (exposed, config, previous, expected) => {
  expect(webPorts(exposing(exposed), new Map(Object.entries(config)), previous)).toMatchObject(expected);
});

test('the site may move to a usual port that the live release has no use for, and to no other', () => {
  const fallbacks = (inUse) =>
    webPorts(exposing([5000, 8080, 9090], { PORT: '5000' }), new Map(), 5000, inUse).fallbacks;
  expect([[5000], [5000, 8080], undefined].map(fallbacks)).toEqual([[8080], [], []]);
});

describe('diagnose', () => {
  const open = (port) => ({ address: '0.0.0.0', port, loopback: false });
  const local = (port) => ({ address: '127.0.0.1', port, loopback: true });

  test.each([
    ['its port on loopback', [5000], [local(5000)], [], 1000, '127.0.0.1:5000'],
    ['one of its ports on loopback', [3000, 42042], [local(3000), open(42042)], [], 5000, '127.0.0.1:3000'],
    ['HTTP on another port', [5000], [open(3000), local(9229)], [[3000, 200]], 5000, 'port 3000, but'],
    ['something else on another port', [5000], [open(7888)], [[7888, 'silent']], 15_000, 'port 7888, but'],
    ['another port on loopback', [5000], [local(3000)], [], 15_000, '127.0.0.1:3000'],
    ['errors on its port', [5000], [open(5000), local(9229)], [[5000, 503]], Infinity, 'status 503'],
    [
      'silence on its port',
      [5000],
      [local(5000), open(5000)],
      [[5000, 'silent']],
      Infinity,
      'no HTTP answer',
    ],
    [
      'only an exposed REPL',
      [3000, 42042],
      [open(42042)],
      [[42042, 'silent']],
      Infinity,
      'did not answer on port 3000 or 42042',
    ],
  ])('%s', (_name, ports, listeners, answers, patienceMs, message) => {
    const after = (idleMs) =>
      diagnose(
        {
          name: 'web.1',
          ports: webPorts(exposing(ports), new Map()),
          listeners,
          answers: new Map(answers),
          idleMs,
        },
        60_000,
      );
    expect(after(0).error.message).toContain(message);
    expect(after(Math.min(patienceMs - 1, 1e9)).settled).toBe(false);
    expect(after(Math.min(patienceMs, 1e9)).settled).toBe(patienceMs !== Infinity);
  });

  test.each([
    ['nothing on the main port', [], [], 200, 2000],
    ['a REPL on the main port', [open(3000)], [[3000, 'silent']], 200, 2000],
    ['a 404 from the other', [], [], 404, 10_000],
    ['a 500 from the other', [], [], 500, Infinity],
    ['the main port on loopback', [local(3000)], [], 200, Infinity],
    ['errors from the main port', [open(3000)], [[3000, 503]], 200, Infinity],
  ])(
    'another exposed port is used in good time, or never, with %s',
    (_name, listeners, answers, status, afterMs) => {
      const seen = {
        ports: webPorts(exposing([3000, 9090]), new Map()),
        listeners,
        answers: new Map([...answers, [9090, status]]),
      };
      expect(chooseFallback({ ...seen, idleMs: Math.min(afterMs - 1, 1e9) })).toBeUndefined();
      expect(chooseFallback({ ...seen, idleMs: Math.min(afterMs, 1e9) })).toBe(
        afterMs === Infinity ? undefined : 9090,
      );
    },
  );

  test('a kill that Docker does not put down to memory still points there', () => {
    expect(explainExit('web.1', { exitCode: 137, outOfMemory: false }).message).toContain('memory');
  });
});

describe('a Procfile command', () => {
  test('ignores a shell-form ENTRYPOINT, which would run instead of it', () => {
    expect(shellArgv('migrate', ['/bin/sh', '-c', 'server']).slice(4)).toEqual(['/bin/sh', '-c', 'migrate']);
  });

  test('with operators is given to a wrapping ENTRYPOINT as one shell', () => {
    expect(shellArgv('a && b', ['wrap']).slice(4)).toEqual(['wrap', '/bin/sh', '-c', 'a && b']);
  });

  test('without a shell has its variables filled in as text', () => {
    const env = new Map([['A', 'x y; z']]);
    expect(directArgv(`run $A "-n=$\{A}" $UNSET`, ['entry'], env)).toEqual([
      'entry',
      'run',
      'x y; z',
      '-n=x y; z',
      '',
    ]);
    expect(() => directArgv(`run $\{A:-b}`, [], env)).toThrow('needs one');
  });
});

describe('planReconciliation', () => {
  const app = (stopped = false) => ({
    name: 'a',
    stopped,
    dynos: [{ rollout: 'new', type: 'web', index: 1 }],
  });
  const web = (rollout, running = true) => ({
    id: rollout,
    app: 'a',
    rollout,
    type: 'web',
    index: 1,
    running,
    address: running ? 'ip' : undefined,
  });
  const actions = (
    apps,
    containers,
    { routed = 'ip', underway = [], givenUp = false, overlaps = true } = {},
  ) =>
    planReconciliation({
      apps,
      containers,
      isReserved: ({ rollout }) => underway.includes(rollout),
      isGivenUp: () => givenUp,
      mayOverlap: () => overlaps,
      routedAddress: () => routed,
    }).map((step) => `${step.action} ${step.container?.id}`);

  test('does what each difference calls for', () => {
    expect(actions([app()], [web('new')])).toEqual([]);
    expect(actions([app()], [web('old'), web('new')])).toEqual(['retire old']);
    expect(actions([app()], [web('new', false)])).toEqual(['restart new']);
    expect(actions([app()], [web('old'), web('new', false)], { overlaps: false })).toEqual(['retire old']);
    expect(actions([app()], [web('new')], { routed: 'stale' })).toEqual(['restart new']);
    expect(actions([app()], [])).toEqual(['restart undefined']);
    expect(actions([app(true)], [web('new')])).toEqual(['stop new']);
    expect(actions([app(true)], [web('new', false)])).toEqual([]);
    expect(actions([app()], [web('new', false)], { givenUp: true })).toEqual([]);
    expect(actions([app()], [web('new'), { ...web('new'), id: 'second', index: 2 }])).toEqual([
      'retire second',
    ]);
    expect(actions([], [web('new')])).toEqual(['retire new']);
  });

  test('never retires the current container or one that is starting', () => {
    const containers = fc.uniqueArray(fc.tuple(fc.constantFrom('old', 'new', 'next'), fc.boolean()), {
      selector: ([rollout]) => rollout,
    });
    forAll(containers, fc.boolean(), (found, stopped) => {
      const steps = actions(
        [app(stopped)],
        found.map((pair) => web(...pair)),
        { underway: ['next'] },
      );
      expect(steps.join()).not.toMatch(/retire new|next/);
    });
  });
});

test('turns go in order, and neither a failure nor a cancelled wait lets two run at once', async () => {
  const turns = new Locks();
  const events = [];
  const work = (name) => async () => {
    events.push(`${name} in`);
    await new Promise((resolve) => setTimeout(resolve, 5));
    events.push(`${name} out`);
    if (name === 'a') throw new Error('failed');
  };
  const results = await Promise.allSettled([
    turns.take('app', work('a')),
    turns.take('app', work('b'), AbortSignal.abort()),
    turns.take('app', work('c')),
  ]);
  expect(results.map(({ status }) => status)).toEqual(['rejected', 'rejected', 'fulfilled']);
  expect([events, turns.length('app')]).toEqual([['a in', 'a out', 'c in', 'c out'], 0]);
});
