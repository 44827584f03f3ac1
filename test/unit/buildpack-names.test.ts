import { execFileSync } from 'node:child_process';
import { mkdirSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { plan } from '../support/plans.ts';

const FETCH = join(import.meta.dirname, '../../buildpacks/fetch');
const REGISTRY = 'https://buildpack-registry.s3.amazonaws.com/buildpacks';

test.each([
  ['heroku/jvm', `heroku/heroku-buildpack-jvm-common.git '' ${REGISTRY}/heroku/jvm.tgz`],
  ['heroku/jvm#v150', 'heroku/heroku-buildpack-jvm-common.git v150'],
  ['heroku-community/apt', `heroku/heroku-buildpack-apt.git '' ${REGISTRY}/heroku-community/apt.tgz`],
  ['urn:buildpack:team/fonts', `team/heroku-buildpack-fonts.git '' ${REGISTRY}/team/fonts.tgz`],
])('%s is fetched from %s', async (name, addresses) => {
  expect((await plan({ '.buildpacks': name })).dockerfile).toContain(` https://github.com/${addresses}\n`);
});

test('a buildpack whose repository is not there comes from its second address', () => {
  const root = mkdtempSync(join(tmpdir(), 'berth-fetch.'));
  onTestFinished(() => rmSync(root, { recursive: true }));
  mkdirSync(join(root, 'source/bin'), { recursive: true });
  writeFileSync(join(root, 'source/bin/compile'), '');
  execFileSync('tar', ['-czf', join(root, 'fonts.tgz'), '-C', join(root, 'source'), '.']);
  const fetch = (directory, archive) =>
    execFileSync(
      'bash',
      [FETCH, join(root, directory), `file://${root}/absent.git`, '', `file://${root}/${archive}`],
      { stdio: 'pipe' },
    );

  fetch('found', 'fonts.tgz');
  expect(readdirSync(join(root, 'found'), { recursive: true })).toEqual(['bin', 'bin/compile']);
  expect(() => fetch('lost', 'absent.tgz')).toThrow('Command failed');
});
