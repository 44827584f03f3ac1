import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { judgeCertificate } from '../../src/features/tls/checks.ts';
import { Berth, scratchDir } from '../support/berth.ts';

async function examine(berth) {
  const { code, stdout } = await berth.ssh('doctor --format json');
  const findings = JSON.parse(stdout);
  for (const { status, fix } of findings) expect(Boolean(fix)).toBe(status !== 'ok');
  return { code, ...Object.fromEntries(findings.map((finding) => [finding.check, finding])) };
}

test('it passes a sound server, and gives the fix for missing DNS and a full disk', async () => {
  const berth = await Berth.start([], { proxy: 'nginx' });
  expect(await examine(berth)).toMatchObject({
    code: 1,
    dns: { status: 'fail', fix: expect.stringContaining('berth.test and *.berth.test') },
  });

  await berth.ok('domains:set-global localhost');
  const ok = { status: 'ok' };
  expect(await examine(berth)).toMatchObject({
    code: 0,
    docker: ok,
    // A newer Docker gets a warning about its own cleanup, which registry-mirror.test.ts is about.
    buildkit: { message: expect.stringMatching(/can drive BuildKit|download caches/) },
    ports: ok,
    disk: ok,
    keys: ok,
  });

  await berth.ok('disk:set --global min-free-mb 999999');
  expect(await berth.refused('doctor')).toMatch(/FAIL +disk +\S+ has \d+ MB free.*\n.*disk:prune --cache/);
  await berth.dispose();
});

test('it says so when Docker does not answer or cannot build', async () => {
  const bin = scratchDir();
  writeFileSync(join(bin, 'node'), `#!/bin/sh\nexec ${process.execPath} "$@"\n`, { mode: 0o755 });
  const berth = await Berth.start(
    [],
    { proxy: 'builtin' },
    { DOCKER_HOST: `unix://${bin}/absent.sock`, PATH: bin },
  );
  expect(await examine(berth)).toMatchObject({
    code: 1,
    docker: { status: 'fail', fix: expect.stringContaining('docker') },
    buildkit: { status: 'fail', fix: expect.stringContaining('install') },
  });
  await berth.stop('SIGINT');
});

test.each([
  [{ days: 60, dueAt: 1 }, undefined],
  [{ days: 60 }, undefined],
  [
    { days: 5, origin: 'app' },
    { status: 'warn', command: 'certs:add shop' },
  ],
  [
    { days: -1, origin: 'global' },
    { status: 'fail', command: 'certs:add --global' },
  ],
  [
    { days: 20, dueAt: 1, problem: 'No DNS.' },
    { status: 'warn', command: 'letsencrypt:enable shop' },
  ],
  [
    { dueAt: 1, problem: 'No DNS.' },
    { status: 'fail', message: 'shop.test has no certificate. No DNS.' },
  ],
])('a certificate with %j is judged %j', ({ days, origin = 'letsencrypt', ...rest }: any, wanted) => {
  const serving = days && { origin, certificate: { notAfter: days * 86_400_000 } };
  const verdict = judgeCertificate({ app: 'shop', hostname: 'shop.test', serving, ...rest }, 0);
  expect(verdict).toEqual(wanted && expect.objectContaining(wanted));
});
