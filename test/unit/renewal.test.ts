import { execFileSync } from 'node:child_process';
import { X509Certificate } from 'node:crypto';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { donePage } from '../../src/features/setup/view.ts';
import {
  afterRefusal,
  allowedFrom,
  nextQuestionTime,
  sharedQuotaAdvice,
  suggestedRenewalTime,
} from '../../src/model/renewal.ts';
import { renewalIdOf } from '../../src/proxy/acme/certificate-id.ts';

const MINUTE = 60_000;
const HOUR = 60 * MINUTE;
const DAY = 24 * HOUR;
const LIMITED = 'urn:ietf:params:acme:error:rateLimited';

test.each([
  ['Fetching https://shop.test/: Too many redirects', MINUTE, 0],
  ['No valid A records found for ratelimited.example.com', MINUTE, 0],
  ['cloudflare: 429 Too Many Requests', MINUTE, 0],
  [`${LIMITED} The account is paused`, HOUR, 0],
  [`${LIMITED} too many new orders, retry after 1970-01-01 00:10:00 UTC`, 10 * MINUTE, 10 * MINUTE],
  [`${LIMITED} Retry after 1970-01-02T00:00:00Z: see`, DAY, DAY],
  [`${LIMITED} retry after 2999-01-01 00:00:00 UTC`, 7 * DAY, 7 * DAY],
])('after "%s" Berth waits %i ms, and a person %i', (problem, byItself, byPerson) => {
  const failure = afterRefusal(undefined, problem, 0);
  expect([failure.retryAt, allowedFrom(failure)]).toEqual([byItself, byPerson]);
});

test('a short Retry-After is not lengthened by the refusals of earlier days', () => {
  const before = { problem: LIMITED, retryAt: 0, refusals: [1, 2, 3, 4, 5] };
  expect(afterRefusal(before, LIMITED, DAY, 5 * MINUTE).retryAt).toBe(DAY + 5 * MINUTE);
});

test.each([
  ['a.1-2-3-4.sslip.io', `${LIMITED} too many certificates (9) already issued for "sslip.io" in`, 'sslip.io'],
  ['a.1.2.3.4.nip.io', `${LIMITED} too many certificates already issued for: nip.io: see`, 'nip.io'],
  ['a.1-2-3-4.sslip.io', `${LIMITED} too many failed authorizations (5) for "a.1-2-3-4.sslip.io"`, undefined],
  ['a.1-2-3-4.sslip.io', 'DNS problem: SERVFAIL looking up CAA for sslip.io', undefined],
  ['a.turnip.io', `${LIMITED} too many certificates (50) already issued for "turnip.io"`, undefined],
])('for %s, "%s" is put down to the shared quota of %s', (hostname, problem, domain) => {
  expect(sharedQuotaAdvice(hostname, problem)?.match(/uses (\S+)/)[1]).toBe(domain);
});

test.each([
  ['1-2-3-4.sslip.io', true],
  ['1.2.3.4.nip.io', true],
  ['apps.example.com', false],
])('the setup page for %s tells of a shared quota in place of DNS records: %s', (domain, isShared) => {
  const page = donePage({ domain, address: '1.2.3.4', remote: 'berth@server:hello' });
  expect([page.includes('shares one quota'), page.includes('DNS records')]).toEqual([isShared, !isShared]);
});

test("an authority's window gives a moment within it, unless it holds the usual time", () => {
  const certificate = { id: '4000', notBefore: 0, notAfter: 90 * DAY };
  expect(suggestedRenewalTime(certificate, { start: 10 * DAY, end: 14 * DAY })).toBe(11 * DAY);
  expect(suggestedRenewalTime(certificate, { start: 59 * DAY, end: 61 * DAY })).toBeUndefined();
});

test.each([
  [undefined, HOUR],
  [{ waitMs: 0 }, 6 * HOUR],
  [{ waitMs: 2 * HOUR }, 2 * HOUR],
  [{ waitMs: 1 }, MINUTE],
  [{ waitMs: 30 * DAY }, DAY],
  [{ waitMs: 1, window: { start: -2, end: -1 } }, HOUR],
])('after the answer %j the authority is asked again in %i ms', (answer, waitMs) => {
  expect(nextQuestionTime(answer, 0)).toBe(waitMs);
});

test("a certificate's name for ARI is its issuer's key and its serial, with the serial's leading zero", () => {
  const dir = mkdtempSync(join(tmpdir(), 'berth-renewal.'));
  onTestFinished(() => rmSync(dir, { recursive: true }));
  const selfSigned = (authorityKey) => {
    const key = [
      '-newkey',
      'ec',
      '-pkeyopt',
      'ec_paramgen_curve:P-256',
      '-nodes',
      '-keyout',
      join(dir, 'key'),
    ];
    const extensions = [
      '-addext',
      'subjectKeyIdentifier=FB:FF:01',
      '-addext',
      `authorityKeyIdentifier=${authorityKey}`,
    ];
    const args = ['req', '-x509', '-subj', '/CN=test', '-set_serial', '0x87654321', ...key, ...extensions];
    return String(new X509Certificate(execFileSync('openssl', args, { stdio: 'pipe' })));
  };
  expect(renewalIdOf(selfSigned('keyid:always'))).toBe('-_8B.AIdlQyE');
  expect(renewalIdOf(selfSigned('none'))).toBeUndefined();
});
