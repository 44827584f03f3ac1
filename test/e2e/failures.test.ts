import { afterAll, beforeAll, expect, test } from 'vitest';
import { script, site } from '../support/apps.ts';
import { Berth } from '../support/berth.ts';
import { docker } from '../support/engine.ts';
import { eventually, succeed } from '../support/processes.ts';

let berth;
let repo;
let goodCommit;
let goodContainer;

// With an hour to start, a push that fails at all has failed on the cause and not on the clock.
beforeAll(async () => {
  berth = await Berth.start(['--start-timeout', '3600']);
  repo = await berth.deployed('failing', site('good'));
  goodCommit = await repo.remoteRef();
  [goodContainer] = await berth.containers('failing');
});
afterAll(() => berth.dispose());

async function expectNothingChanged() {
  expect(await repo.remoteRef()).toBe(goodCommit);
  expect(await berth.page('failing')).toBe('good');
  await eventually(async () => expect(await berth.containers('failing')).toEqual([goodContainer]));
}

async function expectRefusal(push, ...phrases) {
  const { code, output } = await push.done;
  expect(code).toBe(1);
  for (const phrase of [...phrases, 'v1 is still serving']) expect(output).toContain(phrase);
  await expectNothingChanged();
}

const printing = (source) => script(`console.log('last' + ' words'); ${source}`);

test.each([
  ['a crash', printing('process.exitCode = 3'), ['web.1 exited with code 3', 'last words']],
  ['an exit with no output', script(''), ['web.1 printed nothing', 'exited with code 0', 'keep running']],
  [
    'a wrong port',
    printing('serve(3000)'),
    [
      'listens on port 3000, but Berth expects it on 5000',
      'config:set --no-restart failing PORT=3000',
      'last words',
    ],
  ],
  [
    'a loopback bind',
    printing("serve(5000, '127.0.0.1')"),
    ['listens on 127.0.0.1:5000', '0.0.0.0:$PORT', 'last words'],
  ],
  [
    'a missing command',
    { Dockerfile: 'FROM busybox\nCMD ["absent"]' },
    ['exited with code 127', 'not found'],
  ],
  ['no command', { Dockerfile: 'FROM scratch\nCOPY index.html /' }, ['The image has no command']],
  ['an unknown user', { Dockerfile: 'FROM busybox\nUSER nobody-here' }, ['nobody-here']],
])('%s fails the push with its cause', async (_name, files, phrases) => {
  await repo.commit(files);
  await expectRefusal(repo.startPush(), ...phrases);
});

test('running out of memory fails the push with its cause', async () => {
  // It eats up to 300 MB, once the test has put a limit on its container.
  const eat =
    "process.on('SIGUSR2', () => { globalThis.kept = Array.from({ length: 30 }, () => Buffer.alloc(1e7, 1)); })";
  await repo.commit(script(`${eat}; console.log('last' + ' words'); setTimeout(() => {}, 100000)`));
  const push = repo.startPush();
  const id = await eventually(async () => {
    const starting = (await berth.containers('failing')).find((each) => each !== goodContainer);
    expect(await docker('logs', starting)).toContain('last words');
    return starting;
  });
  await docker('update', '--memory', '100m', '--memory-swap', '100m', id);
  await docker('kill', '--signal', 'USR2', id);
  await expectRefusal(push, 'web.1 ran out of memory', 'last words');
});

test('Ctrl-C during the check removes the new container', async () => {
  await repo.commit({ ...script('setTimeout(() => {}, 100000)'), Procfile: null });
  const push = repo.startPush();
  await push.until('Starting web.1');
  push.signal('SIGINT');
  await eventually(async () =>
    expect(await succeed(berth.ssh('apps:report failing --app-locked'))).toBe('false'),
  );
  await expectNothingChanged();
});

test('at the time limit, the error tells an app that never listened from one that answers 500', async () => {
  await berth.stop();
  await berth.start(['--start-timeout', '8']);
  await repo.commit({ ...printing('setTimeout(() => {}, 100000)'), Procfile: null });
  await expectRefusal(repo.startPush(), 'did not answer on port 5000 in 8 s', 'last words');
  await repo.commit(script("serve(5000, '0.0.0.0', 500)"));
  await expectRefusal(repo.startPush(), 'with status 500');
});
