import { execFileSync } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { aptInstall } from '../../src/build/apt.ts';
import { pullAdvice } from '../../src/build/failure-advice.ts';
import { BuildProgress } from '../../src/build/progress.ts';
import { plan } from '../support/plans.ts';

const BULLSEYE = [
  'deb http://deb.debian.org/debian bullseye main',
  'deb http://deb.debian.org/debian-security bullseye-security main',
  'deb http://deb.debian.org/debian bullseye-updates main',
];
const archived = (path) => `deb [check-valid-until=no] http://archive.debian.org/${path} main`;

/** The sources that the install reads. An update fails while a source has the text `missing`. */
function sourcesAtInstall(lines, missing = 'nothing is missing') {
  const directory = mkdtempSync(join(tmpdir(), 'berth-apt.'));
  onTestFinished(() => rmSync(directory, { recursive: true }));
  writeFileSync(join(directory, 'sources.list'), `${lines.join('\n')}\n`);
  const apt = `#!/bin/sh\nif [ $1 = update ]; then ! grep -q '${missing}' sources.list; else cp sources.list used; fi\n`;
  writeFileSync(join(directory, 'apt-get'), apt, { mode: 0o755 });
  const command = aptInstall(['git']).replaceAll('/etc/apt/', '').replaceAll('/var/lib/apt/', '');
  execFileSync('sh', ['-c', command], { cwd: directory, env: { PATH: `${directory}:${process.env.PATH}` } });
  return readFileSync(join(directory, 'used'), 'utf8').trimEnd().split('\n');
}

describe('a generated Dockerfile', () => {
  test('installs the packages of an ended Debian from the archive, with its security updates', () => {
    const sources = [archived('debian bullseye'), archived('debian-security bullseye-security')];
    expect(sourcesAtInstall(BULLSEYE)).toEqual(sources);
    // A second install finds what the first has left.
    expect(sourcesAtInstall(sources)).toEqual(sources);
    expect(sourcesAtInstall(['deb http://security.debian.org stretch/updates main'])).toEqual([
      archived('debian-security stretch/updates'),
    ]);
  });

  test('takes security updates that the archive lacks from a snapshot', () => {
    expect(sourcesAtInstall(BULLSEYE, 'archive.debian.org/debian-security')).toEqual([
      archived('debian bullseye'),
      'deb [check-valid-until=no] http://snapshot.debian.org/archive/debian-security/20260901T000000Z bullseye-security main',
    ]);
  });

  test("leaves alone a supported Debian, Ubuntu and an image's own mirror", () => {
    const sources = [
      'deb http://deb.debian.org/debian bookworm-updates main',
      'deb http://archive.ubuntu.com/ubuntu jammy-updates main',
      'deb http://mirror.example.com/debian bullseye-updates main',
      '# deb http://snapshot.debian.org/archive/debian/20230502T000000Z bullseye main',
    ];
    expect(sourcesAtInstall(sources)).toEqual(sources);
  });

  test.each([
    ['an Aptfile', { Gemfile: '', 'config.ru': '', '.ruby-version': '3.0', Aptfile: 'libpq-dev' }],
    [
      'a PHP extension',
      { 'index.php': '', 'composer.json': { require: { php: '8.0.*', 'ext-pgsql': '*' } } },
    ],
  ])('does so for %s', async (_, files) => {
    const { dockerfile } = await plan(files);
    expect(dockerfile).toContain(aptInstall(['libpq-dev']));
  });
});

describe("an app's own Dockerfile", () => {
  function adviceAfter(...printed) {
    const progress = new BuildProgress();
    progress.translate('#5 [2/2] RUN apt-get update; apt-get install -y git');
    for (const line of printed) progress.translate(`#5 0.5 ${line}`);
    return progress.advice.advice;
  }

  test.each([
    [
      'Debian 11 (bullseye)',
      'E: Failed to fetch http://deb.debian.org/debian-security/pool/updates/main/g/git/git_2.30.2-1%2bdeb11u5_amd64.deb  404  Not Found [IP: 192.0.2.1 80]',
    ],
    [
      'Debian 11 (bullseye)',
      'Err:1 http://deb.debian.org/debian-security bullseye-security/main amd64 linux-libc-dev amd64 5.10.262-1',
    ],
    [
      'Debian 11 (bullseye)',
      'E: Release file for http://deb.debian.org/debian-security/dists/bullseye-security/InRelease is expired (invalid since 9d). Updates for this repository will not be applied.',
    ],
    [
      'Debian 10 (buster)',
      "E: The repository 'http://deb.debian.org/debian buster Release' does not have a Release file.",
    ],
    [
      'Debian 9 (stretch)',
      'E: Failed to fetch http://security.debian.org/debian-security/dists/stretch/updates/main/binary-amd64/Packages  404  Not Found',
    ],
    [
      'Ubuntu has ended',
      "E: The repository 'http://archive.ubuntu.com/ubuntu mantic Release' does not have a Release file.",
    ],
    [
      "Debian's archive did not",
      'E: Failed to fetch http://snapshot.debian.org/archive/debian-security/x.deb  503  Service Unavailable',
    ],
  ])('is told "%s", even if apt then finds no package', (cause, line) => {
    expect(adviceAfter(line)).toContain(cause);
    expect(adviceAfter(line, 'E: Unable to locate package git')).toContain(cause);
  });

  test.each([
    'E: Failed to fetch http://deb.debian.org/debian/pool/main/g/git/git_2.39.5-0%2bdeb12u1_amd64.deb  404  Not Found',
    "W: Failed to fetch http://deb.debian.org/debian/dists/bullseye/InRelease  Temporary failure resolving 'deb.debian.org'",
    'Get:1 http://deb.debian.org/debian bullseye/main amd64 git amd64 1:2.30.2-1+deb11u2 [5518 kB]',
  ])('is not told that its Debian has ended for: %s', (line) => {
    expect(adviceAfter(line)).toBe('Fix it, commit, and push again.');
  });

  test('is told what has replaced the openjdk image', () => {
    const image = 'docker.io/library/openjdk:17-jdk-slim';
    const { advice } = pullAdvice(`[internal] load metadata for ${image}`, `ERROR: ${image}: not found`);
    expect(advice).toContain('eclipse-temurin:21-jdk');
  });
});
