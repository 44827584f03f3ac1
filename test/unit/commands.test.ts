import { readFileSync } from 'node:fs';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { commandReference } from '../../scripts/lib/command-reference.ts';
import { parseServeOptions } from '../../src/client/serve-options.ts';
import { exampleOf } from '../../src/commands/examples.ts';
import { checkArity, parseWords, splitCommandLine } from '../../src/commands/parse.ts';
import { COMMANDS } from '../../src/features/list.ts';
import { forAll, orRefusal } from '../support/property.ts';

function parse(line) {
  const { name, words } = splitCommandLine(typeof line === 'string' ? line.split(' ') : line);
  const command = COMMANDS.find((known) => known.name === name) ?? COMMANDS[0];
  const { args, flags } = parseWords(command, words);
  checkArity(command, { args, flags });
  return [name, args, Object.fromEntries(flags)];
}

test('docs/commands.md is what `npm run docs` makes from the table', () => {
  expect(readFileSync(new URL('../../docs/commands.md', import.meta.url), 'utf8')).toBe(commandReference());
});

test.each([
  ['logs -t -n 5 web', ['logs', ['web'], { tail: '', num: '5' }]],
  ['logs web --num=5 -q', ['logs', ['web'], { num: '5', quiet: '' }]],
  ['--rm --force apps:destroy web', ['apps:destroy', ['web'], { force: '' }]],
  ['apps:destroy --force=false web', ['apps:destroy', ['web'], {}]],
  ['--app web config:set A=-1 B=--x', ['config:set', ['web', 'A=-1', 'B=--x'], { app: 'web' }]],
  ['--app web apps:create', ['apps:create', ['web'], { app: 'web' }]],
  ['--app web ssh-keys:list', ['ssh-keys:list', [], { app: 'web' }]],
  ['--quiet', ['help', [], {}]],
])('%s', (line, parsed) => {
  expect(parse(line)).toEqual(parsed);
});

test("every command's example is a whole line that the command takes", () => {
  for (const command of COMMANDS.filter(({ hidden }) => !hidden)) {
    const line = exampleOf(command).replace(/ (?:<|>>?) \S+$/, '');
    expect(line).not.toMatch(/[<>[\]|]/);
    const [name, args] = parse(line);
    expect(name).toBe(command.name);
    const [key, value] = args.slice(-2);
    if (command.properties) expect(command.properties.get(key).parse(value), line).toBeDefined();
  }
});

test('any words are parsed or refused', () => {
  const words = fc.array(
    fc.constantFrom(
      'logs',
      'web',
      '--',
      '-',
      '-n',
      '-tq',
      '--app',
      '--app=',
      '--num',
      '--__proto__',
      '--constructor=1',
      '',
    ),
  );
  forAll(words, (line) => expect([undefined, 3]).toContain(orRefusal(() => parse(line))?.length));
});

test("serve's flags beat the environment, which beats the defaults", () => {
  const env = { BERTH_SSH_PORT: '22', BERTH_HTTP_PORT: '81', BERTH_BIND: '', BERTH_DATA_DIR: '/data' };
  expect(
    parseServeOptions(['--ssh-port', '23', '--https-port=444', '--proxy', 'builtin'], env),
  ).toMatchObject({
    sshPort: 23,
    httpPort: 81,
    bind: undefined,
    domain: 'localhost',
    dir: { root: '/data' },
  });
  expect(parseServeOptions([], {})).toMatchObject({ sshPort: 2222, httpPort: 80 });
  for (const args of [
    ['--proxy=caddy'],
    ['--bind=anywhere'],
    ['--http-port=70000'],
    ['--domain=a b'],
    ['--nope'],
    ['stray'],
  ]) {
    expect(orRefusal(() => parseServeOptions(args, {}))).toBeUndefined();
  }
});
