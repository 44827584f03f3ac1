import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { Berth } from '../support/berth.ts';
import { succeed } from '../support/processes.ts';

let berth;
beforeAll(async () => {
  berth = await Berth.start();
});
afterAll(() => berth.dispose());

const price = (formula) => `module.exports = (count) => ${formula};\n`;

const TILL = {
  'package.json': JSON.stringify({
    scripts: { start: 'node server.js' },
    devDependencies: { checker: 'file:checker' },
  }),
  'package-lock.json': JSON.stringify({
    lockfileVersion: 3,
    packages: {
      '': { devDependencies: { checker: 'file:checker' } },
      checker: { version: '1.0.0', dev: true },
      'node_modules/checker': { resolved: 'checker', link: true },
    },
  }),
  'checker/package.json': JSON.stringify({ name: 'checker', version: '1.0.0' }),
  'checker/index.js': "module.exports = require('assert').strictEqual;",
  'app.json': JSON.stringify({
    berth: {
      test: { unit: 'node test.js', secrets: 'test -z "$STRIPE_KEY"' },
      verify: { answers: 'node verify.js' },
    },
  }),
  '.gitignore': 'notes.txt\n',
  'price.js': price('count * 10'),
  'test.js':
    "require('fs').writeFileSync('/tmp/got', 'got ' + require('./price')(2)); require('checker')(require('./price')(2), 20);",
  'verify.js': 'fetch(process.env.BERTH_URL).then((answer) => process.exit(answer.ok ? 0 : 1));',
  'server.js': `require('http').createServer((request, response) => response.end(request.url === '/files'
    ? require('fs').readdirSync('.').join(' ')
    : require('./price')(10) + ' ' + process.env.STRIPE_KEY)).listen(process.env.PORT);`,
};

test('one change goes from a laptop through a failed test, a preview and staging to production, and back', {
  timeout: 400_000,
}, async () => {
  for (const [app, key] of [
    ['till', 'live'],
    ['till-staging', 'test'],
  ]) {
    await berth.ok(`apps:create ${app}`);
    await berth.ok(`config:set ${app} STRIPE_KEY=${key}`);
    // An install that reads the whole tree would otherwise follow the config too.
    await berth.ok(`builder:set ${app} config-keys none`);
  }
  const repo = await berth.deployed('till', TILL);
  await repo.ok('remote', 'add', 'staging', 'dokku@127.0.0.1:till-staging');
  expect(await berth.page('till')).toBe('100 live');
  await succeed(repo.laptop('previews:enable'));
  await succeed(repo.laptop('previews:config', 'STRIPE_KEY=not real'));

  // A discount, in an untracked file, with a mistake.
  const write = (name, text) => writeFileSync(join(repo.dir, name), text);
  write('discount.js', 'module.exports = (count) => (count >= 1 ? 0.9 : 1);');
  write('price.js', price("count * 10 * require('./discount')(count)"));
  write('notes.txt', 'ignored');
  const stateOfRepo = async () => [readFileSync(join(repo.dir, '.git/index')), await repo.ok('for-each-ref')];
  const before = await stateOfRepo();
  const failed = await repo.laptop('try');
  expect(failed.code).toBe(1);
  expect(failed.output).toMatch(
    /unit +\| .*18 !== 20[\s\S]*Passed: secrets[\s\S]*The test unit failed[\s\S]*builds:debug till--try--admin/,
  );
  expect(await stateOfRepo()).toEqual(before);

  const shell = await repo.startLaptop(['builds:debug'], {
    input: 'cat /tmp/got; echo; cat discount.js; exit 7',
  }).done;
  expect(shell).toMatchObject({ code: 7, stdout: expect.stringMatching(/^got 18\n.*count >= 1 /) });
  expect(shell.stderr).toMatch(/just after the test unit failed.*\n +node test.js/);

  write('discount.js', 'module.exports = (count) => (count >= 10 ? 0.9 : 1);');
  const tried = await repo.laptop('try');
  expect(tried).toMatchObject({
    code: 0,
    output: expect.stringMatching(/Verified: answers[\s\S]*http:\/\/till--try--admin\.berth\.test/),
  });
  expect([await berth.page('till--try--admin'), await berth.page('till')]).toEqual([
    '90 not real',
    '100 live',
  ]);
  expect(await berth.page('till--try--admin', '/files')).not.toContain('notes.txt');
  expect(await stateOfRepo()).toEqual(before);

  // The same files, now committed, are neither built nor tested again.
  await repo.ok('checkout', '-q', '-b', 'discount');
  const previewed = await repo.pushed({ 'notes.txt': null });
  expect(previewed).toContain('Already passed on these files: unit and secrets');
  expect(previewed).not.toMatch(/Building|Testing/);
  expect(await berth.page('till--discount')).toBe('90 not real');

  await repo.ok('checkout', '-q', 'master');
  await repo.ok('merge', '-q', 'discount');
  const staged = await repo.git('push', 'staging', 'master');
  expect(staged).toMatchObject({ code: 0, output: expect.not.stringMatching(/Building|Testing/) });
  expect(await berth.page('till-staging')).toBe('90 test');

  await succeed(repo.laptop('--remote', 'staging', 'releases:promote', 'till'));
  expect(await berth.page('till')).toBe('90 live');
  const images = await Promise.all(
    ['till', 'till-staging', 'till--discount'].map(
      async (app) => (await berth.json(`releases ${app}`))[0].image,
    ),
  );
  expect(new Set(images).size).toBe(1);

  await succeed(repo.laptop('releases:rollback'));
  expect(await berth.page('till')).toBe('100 live');
  await repo.ok('push', 'deploy', '--delete', 'discount');
  await succeed(repo.laptop('previews:destroy', 'try'));
  expect(await berth.json('previews:list till')).toEqual([]);
  expect(await repo.ok('ls-remote', 'deploy')).not.toMatch(/refs\/try|discount/);
});

test('a laptop passes words on as they are, and says what is missing', async () => {
  const repo = await berth.repo('laptop', { 'index.html': 'page' });
  await berth.ok('apps:create laptop');
  const value = `two 'words' "$HOME" \\ #é`;
  await succeed(repo.laptop('config:set', `ODD=${value}`));
  expect(await succeed(repo.laptop('config:get', 'ODD'))).toBe(value);
  expect(await succeed(repo.laptop('config:get', 'laptop', 'ODD'))).toBe(value);
  await berth.ok('apps:create laptop-two');
  expect((await repo.laptop('config:unset', 'laptop-two', 'ODD')).stderr).toContain('--app laptop-two');
  expect((await repo.laptop('try', '--app', 'laptop-two')).stderr).toContain('--remote');
  expect((await repo.laptop('--app', 'absent', 'config')).code).toBe(20);
  expect((await repo.laptop('--remote', 'other', 'config')).stderr).toContain('git remote -v');
  expect(await berth.refused('try')).toContain('your own computer');
  await repo.ok('remote', 'rename', 'deploy', 'origin');
  expect(await succeed(repo.laptop('apps:list'))).toContain('laptop');
  await repo.ok('remote', 'remove', 'origin');
  expect(await repo.laptop('try')).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('berth remote:add'),
  });
});
