import { cpSync, rmSync } from 'node:fs';
import { afterAll, afterEach, beforeAll, expect, test } from 'vitest';
import { Berth, scratchDir } from '../../support/berth.ts';
import { makeAuthority } from '../../support/certificates.ts';
import { fetchSecurely } from '../../support/http.ts';
import { startPebble, startPebbleFront } from '../../support/pebble.ts';
import { eventually } from '../../support/processes.ts';

let berth;
let env;
let pebble;
let front;

beforeAll(async () => {
  const authority = await makeAuthority(scratchDir());
  env = { NODE_EXTRA_CA_CERTS: authority.rootPath };
  berth = await Berth.start([], { proxy: 'builtin' }, env);
  pebble = await startPebble({ base: 14_050, authority, httpPort: berth.httpPort, lifeSeconds: 90 * 86_400 });
  front = await startPebbleFront(pebble, authority);
  await berth.ok(`letsencrypt:set --global server ${front.directory}`);
});
afterEach(() => {
  front.refusal = undefined;
  front.urgent.clear();
});
afterAll(() => {
  front.stop();
  pebble.stop();
  return berth.dispose();
});

const serialOf = async (hostname) => (await fetchSecurely(berth.httpsPort, hostname, pebble.root)).serial;
const statusOf = async (app) => (await berth.json(`letsencrypt:list ${app}`))[0];
const firstProblemOf = (app) =>
  eventually(async () => {
    const { problem } = await statusOf(app);
    expect(problem).not.toBeNull();
    return problem;
  });

/** Resolves to what turning HTTPS on printed. */
async function createApp(app, hostname) {
  await berth.ok(`apps:create ${app}`);
  await berth.ok(`domains:set ${app} ${hostname}`);
  return (await berth.ssh(`letsencrypt:set ${app} email ops@example.com`)).output;
}

function refuseOrders(status, type, detail, headers = {}) {
  front.refusal = { status, headers, body: { type: `urn:ietf:params:acme:error:${type}`, detail } };
}

test('a revoked certificate that a copy of the data brings back is replaced by itself, or can be revoked again', async () => {
  await createApp('revoked', 'revoked.example.com');
  await berth.ok('letsencrypt:enable revoked');
  const revoked = await serialOf('revoked.example.com');
  await createApp('twice', 'twice.example.com');
  await berth.ok('letsencrypt:enable twice');
  await berth.ok('letsencrypt:disable twice');
  const copy = scratchDir();
  await berth.stop();
  cpSync(berth.dataDir, copy, { recursive: true });
  await berth.start([], env);
  for (const app of ['revoked', 'twice']) await berth.ok(`letsencrypt:revoke ${app}`);
  await berth.stop();
  rmSync(berth.dataDir, { recursive: true });
  cpSync(copy, berth.dataDir, { recursive: true });

  await berth.start([], env);
  await eventually(async () => expect(await serialOf('revoked.example.com')).not.toBe(revoked));
  expect(await pebble.statusOf(await serialOf('revoked.example.com'))).toBe('Valid');
  expect(await berth.ok('letsencrypt:revoke twice')).toContain('Revoked the certificate');
});

test('auto-renew replaces a certificate only once the authority asks for that', async () => {
  await createApp('early', 'early.example.com');
  await berth.ok('letsencrypt:enable early');
  const first = await serialOf('early.example.com');
  await berth.ok('letsencrypt:auto-renew early');
  expect(await serialOf('early.example.com')).toBe(first);

  front.urgent.add(first);
  await berth.ok('letsencrypt:auto-renew early');
  expect(await serialOf('early.example.com')).not.toBe(first);
});

test('"Too many redirects" is no rate limit, so a person can try again at once', async () => {
  refuseOrders(400, 'connection', 'Fetching https://loop.example.com/: Too many redirects');
  await createApp('loop', 'loop.example.com');
  expect(await firstProblemOf('loop')).toContain('Too many redirects');
  front.refusal = undefined;
  expect(await berth.ok('letsencrypt:enable --force loop')).toContain('has a certificate until');
});

test('a paused account is shown its whole link, and can try again at once', async () => {
  const link = `https://portal.example.com/unpause?jwt=${'j'.repeat(500)}`;
  refuseOrders(429, 'rateLimited', `The account is paused. Visit ${link}`);
  await createApp('paused', 'paused.example.com');
  expect(await firstProblemOf('paused')).toContain(link);
  front.refusal = undefined;
  expect(await berth.ok('letsencrypt:enable paused')).toContain('has a certificate until');
});

test("sslip.io's shared quota is named beforehand and when it runs out, and Retry-After holds even --force", async () => {
  refuseOrders(429, 'rateLimited', 'too many certificates (250000) already issued for "sslip.io"', {
    'retry-after': '7200',
  });
  expect(await createApp('shared', 'shared.127-0-0-1.sslip.io')).toMatch(
    /sslip.io shares one quota.*domains:add shared/s,
  );
  expect(await firstProblemOf('shared')).toMatch(/^Everyone who uses sslip.io .* has run out.*domains:add/);
  expect((Date.parse((await statusOf('shared')).next_try) - Date.now()) / 3_600_000).toBeCloseTo(2, 1);
  front.refusal = undefined;
  expect(await berth.refused('letsencrypt:enable --force shared')).toContain('stays on HTTP');
});

test('an IP address is said to be left out by Berth, and not by the authority', async () => {
  await createApp('address', '203.0.113.7');
  expect(await statusOf('address')).toMatchObject({
    next_try: null,
    problem:
      'Berth orders certificates for domains, and not for IP addresses. Add a domain with domains:add.',
  });
});
