// Each parser of ours gets real input with pieces cut, repeated and spliced in. BERTH_TEST_SEED and BERTH_TEST_RUNS search further.

import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { runInNewContext } from 'node:vm';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { parseChecksFile } from '../../src/build/checks-file.ts';
import { failedStep } from '../../src/build/failed-step.ts';
import { parseManifest } from '../../src/build/jvm/jar-facts.ts';
import { BuildProgress } from '../../src/build/progress.ts';
import { carriersOfConfig, workbenchOf } from '../../src/build/test-recipe.ts';
import { remoteUrl } from '../../src/client/add-remote.ts';
import { sshTargetOf } from '../../src/client/project-remote.ts';
import { withApp } from '../../src/commands/client-flags.ts';
import { imagesIn } from '../../src/deploy/building/dockerfile-reach.ts';
import { parseHtpasswd } from '../../src/features/http-auth/htpasswd.ts';
import { COMMANDS } from '../../src/features/list.ts';
import { previewName } from '../../src/features/previews/names.ts';
import { parseChecksum } from '../../src/fetch/checksum.ts';
import { parseRemote } from '../../src/fetch/http.ts';
import { parseCoordinates } from '../../src/fetch/maven-repository.ts';
import { parseRefUpdates } from '../../src/git/hook.ts';
import { parseGitRemote } from '../../src/git/remote-url.ts';
import { BerthError } from '../../src/lib/errors.ts';
import { decodeText } from '../../src/lib/text.ts';
import { splitWords } from '../../src/lib/words.ts';
import { parseAddressRanges } from '../../src/model/address-ranges.ts';
import { parseAppJson } from '../../src/model/app-json/parse.ts';
import { parseBuildpack } from '../../src/model/buildpacks.ts';
import { parseCertificate } from '../../src/model/certificate.ts';
import { parseLoginHost } from '../../src/model/credentials.ts';
import { parseDockerOptions } from '../../src/model/docker-options.ts';
import { parseEnvFile } from '../../src/model/env-file.ts';
import { parseImageReference } from '../../src/model/image-reference.ts';
import { parseMount } from '../../src/model/mounts.ts';
import { parseHostPattern, parseRemotePath } from '../../src/model/names.ts';
import { normalPath, parsePathRoute } from '../../src/model/path-routes.ts';
import { parsePortMapping } from '../../src/model/port-mappings.ts';
import { parseProcfile } from '../../src/model/procfile.ts';
import { parsePublicKeys } from '../../src/model/public-key.ts';
import { amountOf } from '../../src/model/resources.ts';
import { nextRun } from '../../src/model/schedule.ts';
import { findRoute } from '../../src/proxy/routes.ts';
import { makeAuthority } from '../support/certificates.ts';
import { orRefusal } from '../support/property.ts';

const DOCKERFILE =
  '# syntax=docker/dockerfile:1\nARG B=node\nFROM $B AS build\nARG A="x y"\nENV C="$A" D=1\nRUN --mount=type=cache,target=/a/ make \\\n  all <<EOF\nx\nEOF\nCOPY --from=a . .\n';
const APP_JSON =
  '{"env":{"A":{"value":"1"}},"berth":{"test":{"a":"b"}},"cron":[{"command":"x","schedule":"5/15 * * * *"}],"formation":{"web":{"quantity":1}},"healthchecks":{"web":[{"type":"startup","path":"/a","wait":1}]}}';
const config = new Map([['A', '1']]);
/** A setting with no default is given the first of these that it takes. */
const VALUES = ['a.b/c', 'a@b.co', '10.0.0.0/8', '21', 'on', 'off', 'true', 'pages', 'UTC', '512m'];
const home = mkdtempSync(join(tmpdir(), 'berth-fuzz.'));
const certificate = await (await makeAuthority(home)).issue(['example.com']);
rmSync(home, { recursive: true });

/** Each with an example, and the most characters that can reach it. */
const [LINE, FILE] = [32_000, 1_000_000];
const PARSERS = {
  'a command line': [splitWords, `config:set a "B='c d'" e\\ f`, LINE],
  "a server's name": [(text) => remoteUrl(text, 'a'), 'berth@apps.example.com:2222', LINE],
  "a laptop's words": [(text) => withApp(COMMANDS, text.split(' '), 'a'), '--quiet run -e A=1 a -- ls', LINE],
  'a .env': [parseEnvFile, 'export A="b\\n" # c\nD=\'e\nf\'\nG=h i\n', FILE],
  'a Procfile': [parseProcfile, '# a\nweb: b c\nrelease:d\n', FILE],
  CHECKS: [parseChecksFile, 'WAIT=1\n/a b c\nhttps://a.b/c d\n', FILE],
  'app.json': [parseAppJson, APP_JSON, FILE],
  "a Dockerfile's images": [(text) => imagesIn(text, config), DOCKERFILE, FILE],
  "a Dockerfile's stages": [
    (text) => [
      workbenchOf({ dockerfile: text }, 'a'),
      carriersOfConfig(text, config),
      failedStep(text, '[build 2/3] RUN make', config),
    ],
    DOCKERFILE,
    FILE,
  ],
  "a build's output": [
    (text) =>
      text.split('\n').reduce((progress, line) => progress.translate(line) && progress, new BuildProgress()),
    '#1 [a 1/2] RUN --mount=a b\n#1 0.5 text\n#1 ERROR: c\n',
    FILE,
  ],
  'a manifest': [parseManifest, 'Main-Class: a.\r\n b\r\n\r\nName: c\r\n', FILE],
  'a public key': [
    parsePublicKeys,
    'ssh-ed25519 AAAAC3NzaC1lZDI1NTE5AAAAIAABAgMEBQYHCAkKCwwNDg8QERITFBUWFxgZGhscHR4f a@b\n---- BEGIN SSH2 PUBLIC KEY ----\n',
    65_000,
  ],
  'a certificate': [(text) => parseCertificate(text, Date.now()), certificate.bundle, FILE],
  "a file's bytes": [(text) => decodeText(Buffer.from(text, 'latin1'), 'a'), '\xff\xfea\0\r\0\n\0', FILE],
  'ref updates': [parseRefUpdates, `${'0'.repeat(40)} ${'a'.repeat(40)} refs/heads/a\n`, FILE],
  'a checksum': [parseChecksum, `sha256:${'a'.repeat(64)}  a.jar`, FILE],
  'a URL': [parseRemote, 'https://a:b%40@c.d:1/e?f#g', LINE],
  'a git remote': [(text) => [sshTargetOf(text), parseGitRemote(text)], 'ssh://git@[::1]:22/a/b.git', LINE],
  "a remote's path": [parseRemotePath, '/~/a.b.git/', LINE],
  coordinates: [parseCoordinates, 'a.b:c:1.0-SNAPSHOT:d', LINE],
  'an image': [parseImageReference, `a.b:5000/c-d/e_f:1@sha256:${'a'.repeat(64)}`, LINE],
  'a hostname': [
    (text) => [previewName('a', text, 'b'), parseHostPattern(text)],
    '*.bücher.example.com.',
    LINE,
  ],
  "a request's host and path": [
    (text) => [findRoute(new Map(), text), normalPath(text)],
    '/a.b.:80/%2e%2E//c?d',
    LINE,
  ],
  'a login host': [parseLoginHost, 'https://a.b:1/c', LINE],
  'a path route': [parsePathRoute, 'a.b/c/d/', LINE],
  'a mount': [parseMount, '/a/b:/c/d:ro,z', LINE],
  'a port mapping': [parsePortMapping, 'http:80:5000', LINE],
  'address ranges': [parseAddressRanges, '10.0.0.0/8, ::1/128 1.2.3.4', LINE],
  'Docker options': [
    (text) => parseDockerOptions([text]),
    "--ulimit core=1:2 -v a:/b --add-host=a:::1 --build-arg 'A=b c'",
    LINE,
  ],
  'a buildpack': [parseBuildpack, 'https://a.b/c.git#v1', FILE],
  'an htpasswd file': [parseHtpasswd, `# a\nb:$6$rounds=1000$c$${'d'.repeat(86)}\n`, 65_000],
  'an amount of memory': [(text) => amountOf('memory', text), '1.5 GiB', LINE],
  'a number of cores': [(text) => amountOf('cpu', text), '1.5', LINE],
  'a schedule': [(text) => nextRun(text, new Date(0)), '5/15 1-3,7 * JAN mon', LINE],
  ...Object.fromEntries(
    COMMANDS.flatMap(({ properties = [] }) => [...properties.values()]).map(({ name, parse, fallback }) => [
      name,
      [parse, fallback ?? VALUES.find((text) => orRefusal(() => parse(text))), LINE],
    ]),
  ),
};

// Not a measure of speed: a pattern that backtracks takes minutes, in which the daemon serves nothing.
const HANG_MS = 5000;

function feed(parse, text) {
  try {
    runInNewContext('parse(text)', { parse, text }, { timeout: HANG_MS });
  } catch (error) {
    if (!(error instanceof BerthError))
      return `${error.message} for ${text.length} characters: ${JSON.stringify(text.slice(0, 150))}`;
  }
}

test.each([
  ["a Dockerfile's images", `# a${'\r'.repeat(FILE)}`],
  ["a Dockerfile's stages", `# a${'=b'.repeat(FILE / 2)}`],
  ["a Dockerfile's stages", `FROM a\nENV A=1 ${'b'.repeat(FILE)}\nARG ${'"\\'.repeat(FILE / 4)}`],
])('%s is read in spite of a long run of the same', (name, text) =>
  expect(feed(PARSERS[name][0], text)).toBeUndefined(),
);

// The test after this one passes for a parser that refuses everything, so this one must not.
test.each(Object.entries(PARSERS))('the example of %s is accepted', (_name, [parse, example]) => {
  expect(() => parse(example)).not.toThrow();
});

const ODD = [
  '\0',
  '\n',
  '\r',
  ' ',
  '\t',
  '"',
  "'",
  '\\',
  '/',
  '.',
  ':',
  '%',
  '$',
  '{',
  '[',
  '-',
  '=',
  '\ud800',
  '\u2028',
  '__proto__',
  '1e999',
  '-1',
  'null',
];
const edit = fc.tuple(
  fc.nat(3000),
  fc.nat(12),
  fc.constantFrom('cut', 'splice', 'repeat', 'flood'),
  fc.oneof(fc.constantFrom(...ODD), fc.string()),
);

test.each(Object.entries(PARSERS))(
  '%s is read or refused, whatever is done to it',
  { timeout: 120_000 },
  (_name, [parse, example, longest]) => {
    const mutate = (text, [start, length, how, piece]) => {
      const at = start % (text.length + 1);
      const part = text.slice(at, at + length);
      const flood = (length % 2 ? piece : part.slice(0, 3)) || ' ';
      const middle = {
        cut: '',
        splice: piece + part,
        repeat: part.repeat(3),
        flood: flood.repeat(Math.max(0, longest - text.length) / flood.length),
      }[how];
      return text.slice(0, at) + middle + text.slice(at + length);
    };
    const options = {
      seed: Number(process.env.BERTH_TEST_SEED ?? 20261220),
      numRuns: Number(process.env.BERTH_TEST_RUNS ?? 40),
      endOnFailure: true,
    };
    fc.assert(
      fc.property(
        fc.array(edit, { minLength: 1, maxLength: 4 }),
        (edits) => void expect(feed(parse, edits.reduce(mutate, example))).toBeUndefined(),
      ),
      options,
    );
  },
);
