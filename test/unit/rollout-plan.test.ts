import fc from 'fast-check';
import { expect, test } from 'vitest';
import { planRollout, unchangedDynos } from '../../src/deploy/rollout/plan.ts';
import { dynoName, dynosOf } from '../../src/model/dynos.ts';
import { hashOfService } from '../../src/model/release.ts';
import { withImages, workloadOf } from '../../src/model/services.ts';
import { NO_TASKS } from '../../src/model/tasks.ts';
import { forAll } from '../support/property.ts';

const TYPES = ['web', 'worker', 'clock'];

function releaseOf(declared = {}, more = []) {
  const processes = new Map([...TYPES.map((type) => [type, `run ${type}`]), ...more]);
  const workload = workloadOf('image', processes, { ...NO_TASKS, checks: [], ...declared });
  return { ...workload, app: 'shop', config: new Map(), globals: new Map(), source: {} };
}

const formationOf = (counts) => new Map(Object.entries(counts));
const BOTH = formationOf({ web: 1, worker: 1 });
const OLD = dynosOf('old', TYPES, BOTH);

function plan(wanted = {}, running: any = {}) {
  return planRollout(
    {
      release: releaseOf(),
      rollout: 'new',
      types: TYPES,
      formation: BOTH,
      tasks: 'deploy',
      stopsFirst: [],
      needsRescue: false,
      ...wanted,
    },
    { isDeployed: true, working: running.dynos ?? OLD, dynos: OLD, kept: [], joinsKept: false, ...running },
  );
}

const described = (steps) =>
  steps.map(({ action, task, dynos = [] }) => [action, task ?? [], dynos.map(dynoName)].flat().join(' '));

const scripts = { predeploy: 'a', firstDeploy: 'b', postdeploy: 'c' };
const verified = releaseOf({ verify: [['smoke', 'true']] });
const NOTHING_RUNS = { isDeployed: false, dynos: [] };

test.each([
  ['a deploy', {}, {}, 'deliver, start web.1 worker.1, switch, retire'],
  [
    'a first deploy with every script',
    { release: releaseOf({ scripts }, [['release', 'migrate']]) },
    NOTHING_RUNS,
    'run predeploy, deliver, run release, run first-deploy, start web.1 worker.1, switch, retire, postdeploy',
  ],
  [
    'a change of config',
    { release: releaseOf({ scripts }, [['release', 'migrate']]), tasks: 'release' },
    {},
    'deliver, run release, start web.1 worker.1, switch, retire',
  ],
  [
    'deployed tests',
    { release: verified },
    {},
    'deliver, start web.1, verify, start worker.1, switch, retire',
  ],
  [
    'deployed tests that need the only worker',
    { release: verified },
    NOTHING_RUNS,
    'deliver, start web.1 worker.1, verify, switch, retire',
  ],
  [
    'deployed tests and a worker that must not overlap',
    { release: verified, stopsFirst: ['worker'] },
    {},
    'deliver, start web.1, verify, stop worker.1, start worker.1, switch, retire',
  ],
  [
    'a rescue of files',
    { needsRescue: true },
    {},
    'deliver, stop web.1 worker.1, rescue, start web.1 worker.1, switch, retire',
  ],
  [
    'deployed tests and an old worker that is broken',
    { release: verified },
    { working: [OLD[0]] },
    'deliver, start web.1 worker.1, verify, switch, retire',
  ],
  [
    'deployed tests and a new type of worker',
    { release: verified, formation: formationOf({ web: 1, clock: 1 }) },
    {},
    'deliver, start web.1, verify, start clock.1, switch, retire',
  ],
  [
    'deployed tests and an app of which nothing may overlap',
    { release: verified, stopsFirst: TYPES },
    {},
    'deliver, stop web.1 worker.1, start web.1 worker.1, verify, switch, retire',
  ],
  ['a change of nothing', { tasks: undefined }, { kept: OLD }, 'switch, retire'],
])('the plan for %s', (_name, wanted, running, expected) => {
  expect(described(plan(wanted, running)).join(', ')).toBe(expected);
});

test('a dyno is unchanged only while its own service and the config are', () => {
  const before = releaseOf();
  const running = OLD.map((dyno) => ({ ...dyno, hash: hashOfService(before, dyno.type) }));
  const unchanged = (release) => unchangedDynos({ release, formation: BOTH }, running).map(dynoName);
  const worker = { ...before.services.get('worker'), imageId: 'other' };
  expect(unchanged(releaseOf())).toEqual(['web.1', 'worker.1']);
  expect(unchanged({ ...before, services: new Map([...before.services, ['worker', worker]]) })).toEqual([
    'web.1',
  ]);
  expect(
    unchanged({ ...before, services: withImages(before.services, new Map([['image', 'other']])) }),
  ).toEqual([]);
  expect(unchanged({ ...before, config: new Map([['A', '1']]) })).toEqual([]);
});

test('every plan starts each missing dyno once, before the switch, and never beside an old one that must stop first', () => {
  const formation = fc.record({ web: fc.nat(3), worker: fc.nat(2), clock: fc.nat(1) }).map(formationOf);
  const world = fc.record({
    before: formation,
    after: formation,
    stopsFirst: fc.subarray(TYPES),
    keptTypes: fc.subarray(TYPES),
    release: fc.constantFrom(releaseOf({ scripts }), verified),
    needsRescue: fc.boolean(),
  });
  return forAll(world, ({ before, after, stopsFirst, keptTypes, release, needsRescue }) => {
    const dynos = dynosOf('old', TYPES, before);
    const kept = dynos.filter(
      ({ type, index }) => !needsRescue && keptTypes.includes(type) && index <= after.get(type),
    );
    const steps = plan({ release, formation: after, stopsFirst, needsRescue }, { dynos, kept });
    let running = [...dynos];
    const started = [];
    for (const step of steps.slice(
      0,
      steps.findIndex(({ action }) => action === 'switch'),
    )) {
      if (step.action === 'stop') running = running.filter((dyno) => !step.dynos.includes(dyno));
      if (step.action === 'rescue') expect(running).toEqual([]);
      for (const dyno of step.action === 'start' ? step.dynos : []) {
        const isExclusive = ({ type }) =>
          stopsFirst.includes(type) && !kept.some((each) => each.type === type) && after.get(type) > 0;
        if (isExclusive(dyno)) expect(running.filter(isExclusive)).toEqual([]);
        started.push(dyno);
      }
    }
    expect(running).toEqual(expect.arrayContaining(kept));
    expect([...kept, ...started].map(dynoName).sort()).toEqual(
      dynosOf('new', TYPES, after).map(dynoName).sort(),
    );
  });
});
