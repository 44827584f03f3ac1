import { readFileSync } from 'node:fs';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { findCommand } from '../../src/commands/command.ts';
import { replacementOf } from '../../src/commands/replaced.ts';
import { webPorts } from '../../src/containers/ports.ts';
import { parseHtpasswd } from '../../src/features/http-auth/htpasswd.ts';
import { COMMANDS } from '../../src/features/list.ts';
import { splitWords } from '../../src/lib/words.ts';
import { parseBuildpack } from '../../src/model/buildpacks.ts';
import { describeOption, parseDockerOptions } from '../../src/model/docker-options.ts';
import { parsePortMapping } from '../../src/model/port-mappings.ts';
import { hashPassword, matchesHash } from '../../src/proxy/passwords.ts';
import { forAll, orRefusal } from '../support/property.ts';

const DOKKU = readFileSync(new URL('../fixtures/dokku-commands.txt', import.meta.url), 'utf8')
  .replace(/#.*/g, '')
  .trim()
  .split(/\s+/);

test("each of Dokku's commands exists, or has a reason that names only commands which do", () => {
  const missing = DOKKU.filter((name) => !findCommand(COMMANDS, name));
  expect([DOKKU.length > 350, missing.filter((name) => !replacementOf(name))]).toEqual([true, []]);
  const named = missing.flatMap((name) => replacementOf(name).instead ?? []).map((line) => line.split(' '));
  const exists = ([name, topic, ...rest]) =>
    name === 'help'
      ? COMMANDS.some((each) => each.name === topic || each.name.startsWith(`${topic}:`))
      : findCommand(COMMANDS, name) &&
        [topic, ...rest].every(
          (word) => !word?.startsWith('--') || word.slice(2) in findCommand(COMMANDS, name).flags,
        );
  expect(named.filter((words) => !exists(words))).toEqual([]);
});

test.each([
  [['--shm-size=1g', '-u', 'app'], '--shm-size 1g --user app'],
  [['--ulimit memlock=-1 --cap-add cap_ipc_lock'], '--ulimit memlock=-1 --cap-add cap_ipc_lock'],
  [['--shm-size=1g -v a:/b'], '--shm-size 1g -v a:/b'],
  [['--build-arg=A=two words'], "--build-arg 'A=two words'"],
  [["--build-arg 'A=two words'"], "--build-arg 'A=two words'"],
  [
    ['--add-host', 'db:::1', '--add-host=host.docker.internal:host-gateway'],
    '--add-host db:::1 --add-host host.docker.internal:host-gateway',
  ],
  [['--shm-size'], undefined],
  [['--shm-size', '0'], undefined],
  [['--cap-add', 'EVERYTHING'], undefined],
  [['--device', '/dev/../etc/shadow'], undefined],
  [['--ulimit', 'nofile=-1:5'], undefined],
  [['--constructor', 'x'], undefined],
])('the Docker options %j', (words, expected) => {
  expect(orRefusal(() => parseDockerOptions(words).map(describeOption).join(' '))).toBe(expected);
});

test('any Docker options are refused, or read back as they are shown', () => {
  const word = fc.oneof(
    fc.constantFrom('--build-arg', '-v', '--user', '--target=a', 'A=', 'a:/b', '--ulimit nofile=1'),
    fc.string(),
    fc.string().map((text) => `A=${text}`),
  );
  forAll(fc.array(word, { maxLength: 4 }), (words) => {
    const options = orRefusal(() => parseDockerOptions(words)) ?? [];
    expect(parseDockerOptions(options.flatMap((each) => splitWords(describeOption(each))))).toEqual(options);
  });
});

test('any buildpack is refused, or is one word with no login, comma or quote', () => {
  const text = fc.tuple(fc.constantFrom('', 'https://', 'https://me:pw@', './', 'docker://'), fc.string());
  forAll(text, (parts) =>
    expect(orRefusal(() => parseBuildpack(parts.join(''))) ?? '').not.toMatch(/[\s,'"$`\\]|pw@/),
  );
});

test("a password matches its own hash and htpasswd's, and no other does", async () => {
  const file =
    'a:$apr1$Ajw8DChL$E8h4UM.PSUFuVbZhBxYhu/\n# and Dokku\nb: $6$rounds=1000$salt$lmUJJYOy25w8oX0uWafTFgXdS7NOZMsITHSUv98o2OzXjwuo8SWTxxyQJMI/hoVVT2H5N0nbR37EIjNV32EfP0 \n';
  for (const [, hash] of [...parseHtpasswd(file), ['c', await hashPassword('päss')]])
    expect([await matchesHash('päss', hash), await matchesHash('pass', hash)]).toEqual([true, false]);
  expect(await matchesHash('', '')).toBe(false);
  for (const line of [
    'a:plain',
    'a:$2y$05$abcdefghijklmnopqrstuv',
    'a:$6$rounds=999999999$s$aaaaaaaaaaaaaaaaaaaaaaaa',
  ])
    expect(orRefusal(() => parseHtpasswd(line))).toBeUndefined();
});

test.each(['udp:53:53', 'grpcs:8443:5000', 'https:8443:5000', 'tcp:0:1'])(
  'the mapping %s is refused',
  (text) => {
    expect(orRefusal(() => parsePortMapping(text))).toBeUndefined();
  },
);

test.each([
  [[22, 4000], [22], 4000],
  [[1883], [1883], 1883],
  [[], [9000], 5000],
])('an image that exposes %j, with %j mapped for TCP, gets $PORT %i', (tcpPorts, mapped, main) => {
  expect(webPorts({ tcpPorts, env: new Map() }, new Map(), undefined, undefined, mapped).main).toBe(main);
});
