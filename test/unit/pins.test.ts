import { execFileSync } from 'node:child_process';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { PINS } from '../../src/model/pins.ts';

const SOURCE = join(import.meta.dirname, '../../src');
const PINS_FILE = 'model/pins.ts';
const read = (path) => readFileSync(join(SOURCE, path), 'utf8');

/** The image that a pin names, such as `node` for `node:24-slim`. */
function repositoryOf([name, { value }]: [string, any]) {
  if (!name.endsWith('Image')) return value.image ?? [];
  return (typeof value === 'function' ? value('1') : value).split(':')[0];
}

test('every pin has the date on which it was checked', () => {
  for (const [name, { checked }] of Object.entries(PINS)) {
    // A day that does not exist comes back as another, or as null.
    expect.soft(new Date(checked).toJSON(), name).toBe(`${checked}T00:00:00.000Z`);
  }
});

test('no other file of the source gives an image a tag', () => {
  const repositories = [...Object.entries(PINS).flatMap(repositoryOf), 'alpine', 'busybox', 'ubuntu'];
  // Commands such as redis:create and modules such as node:fs have the same shape, so a tag has to look like one.
  const tag = String.raw`v?\d|\$\{[^}]*(?:tag|version)|jdk|temurin|latest|stable|\w+-slim`;
  const tagged = new RegExp(String.raw`(?<![\w-])(?!node:v8)(?:${repositories.join('|')}):(?:${tag})`, 'i');
  const literalFrom = /['"`]FROM [\w./-]+:/;
  const found = readdirSync(SOURCE, { recursive: true, encoding: 'utf8' })
    .filter((path) => path.endsWith('.ts') && path !== PINS_FILE)
    .flatMap((path) =>
      read(path)
        .split('\n')
        .filter((line) => !/^\s*(?:\/\/|\/?\*)/.test(line))
        .filter((line) => tagged.test(line) || literalFrom.test(line))
        .map((line) => `${path}: ${line.trim()}`),
    );
  expect(found).toEqual([]);
  expect(read(PINS_FILE)).toMatch(tagged);
});

test.each(['installerNode', 'restic', 'resticSha256Amd64', 'resticSha256Arm64'])(
  'the installer reads %s',
  (name) => {
    const script = '. scripts/lib/install/packages.sh && pinned "$0"';
    const printed = execFileSync('bash', ['-c', script, name], { cwd: join(SOURCE, '..'), encoding: 'utf8' });
    expect(printed).toBe(`${PINS[name].value}\n`);
  },
);
