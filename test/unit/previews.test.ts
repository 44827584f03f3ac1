import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { failedStep } from '../../src/build/failed-step.ts';
import { instructionsOf } from '../../src/build/instructions.ts';
import { carriersOfConfig, testsDockerfile } from '../../src/build/test-recipe.ts';
import { sshTargetOf } from '../../src/client/project-remote.ts';
import { withApp } from '../../src/commands/client-flags.ts';
import { COMMANDS } from '../../src/features/list.ts';
import { previewName } from '../../src/features/previews/names.ts';
import { parseAppJson } from '../../src/model/app-json/parse.ts';
import { isAppName } from '../../src/model/names.ts';
import { forAll, madeOf } from '../support/property.ts';

describe("a preview's name", () => {
  test.each([
    ['refs/heads/new-cart', /^shop--new-cart$/],
    ['refs/heads/Fix/login_2', /^shop--fix-login-2--\w{8}$/],
    ['refs/heads/try--ana', /^shop--try-ana--\w{8}$/],
    ['refs/heads/日本', /^shop--\w{8}$/],
    ['refs/try/abc', /^shop--try--ana$/],
  ])('for %s', (ref, name) => expect(previewName('shop', ref, 'ana')).toMatch(name));

  test('is one label, and differs between branches', () => {
    const branch = madeOf('a', 'A', '-', '--', '/', '.', '_', 'é', 'try', 'x'.repeat(40)).filter(Boolean);
    forAll(fc.constantFrom('shop', 'example.com', 'y'.repeat(63)), branch, branch, (app, one, two) => {
      const [first, second] = [one, two].map((each) => previewName(app, `refs/heads/${each}`, 'a'));
      expect(isAppName(first) && !first.includes('.')).toBe(true);
      expect(first === second).toBe(one === two);
      expect(first).not.toBe(previewName(app, 'refs/try/x', 'a'));
    });
  });
});

describe('on a laptop', () => {
  test.each([
    ['berth@host:shop', { destination: 'berth@host', path: 'shop' }],
    ['alias:shop.git', { destination: 'alias', path: 'shop.git' }],
    ['ssh://berth@[::1]:2222/shop', { destination: 'berth@::1', port: '2222', path: '/shop' }],
    ['https://berth.example.com/git/shop', undefined],
    ['../local', undefined],
    ['-oProxyCommand=x:shop', undefined],
  ])('the remote %s', (url, target) => expect(sshTargetOf(url)).toEqual(target));

  test.each([
    'logs -t',
    'config:get KEY',
    'run ls -l',
    'releases:rollback v2',
    'releases:promote prod',
    'previews:destroy --all',
    'previews:destroy shop--x',
  ])('%s gets the app', (line) =>
    expect(withApp(COMMANDS, line.split(' '), 'shop').join(' ')).toBe(`--inferred --app shop ${line}`),
  );

  test.each([
    'logs blog',
    'run shop ls',
    'run shop--x ls',
    '--app blog run ls',
    'config:set --global A=1',
    'ps:restart --all',
    'apps:create blog',
    'releases:promote stage prod',
    'tokens:set allow-http true',
  ])('%s does not', (line) => expect(withApp(COMMANDS, line.split(' '), 'shop').join(' ')).toBe(line));
});

test.each([
  [{ berth: { test: ['npm test'] } }, /berth\.test/],
  [{ berth: { test: { 'a b': 'x' } } }, /needs a name/],
  [{ berth: { verify: { a: 1 } } }, /berth\.verify\.a/],
  [{ Berth: { test: 'x' } }, /is not read/],
  [{ 'berth.test': 'x' }, /is not read/],
])('app.json %j is refused', (json, message) =>
  expect(() => parseAppJson(JSON.stringify(json))).toThrow(message),
);

test("a test's command stays one argument of one step", () => {
  forAll(madeOf('\n', '\r', '\\', '"', "'", '$A', 'FROM x', '<<EOF', 'EOF', '#', ' '), (command) => {
    const bench = { dockerfile: 'FROM a AS berth-dev\n', caches: [] };
    const steps = instructionsOf(
      testsDockerfile(bench, { tests: [['a', command]], env: ['CI=true'], hidden: [], nonce: 'n' }),
    );
    expect(steps.map(({ keyword }) => keyword)).toEqual(['FROM', 'FROM', 'ENV', 'RUN', 'FROM', 'COPY']);
    expect(JSON.parse(steps[3].text).at(-1)).toBe(command);
  });
});

test('the step that failed is found by its stage and number', () => {
  const dockerfile =
    'FROM a AS Build\nENV A=1\nRUN one\n# why\nRUN two \\\n  more\nFROM b\nCOPY . .\nRUN three\n';
  const found = (title) => failedStep(dockerfile, title, new Map());
  expect(found('[build 3/3] RUN two more')).toMatchObject({
    command: 'two more',
    dockerfile: expect.stringMatching(/RUN one\n# why\s*$/),
  });
  expect(found('[stage-1 2/3] COPY . .').command).toBe('COPY . .');
  expect(found('[build 1/3] FROM a')).toBeUndefined();
});

test('tests lose every variable that was set from config', () => {
  const dockerfile =
    'FROM a\nARG URL UNSET\nENV DB="x $URL" PLAIN=1 OTHER=$UNSET\nENV LATER $DB/test\nENV PATH=$URL:$PATH';
  expect(carriersOfConfig(dockerfile, new Map([['URL', 'secret']]))).toEqual(['URL', 'DB', 'LATER']);
});
