import { once } from 'node:events';
import { mkdtempSync, readdirSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import fc from 'fast-check';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { bytesIn, millisecondsIn } from '../../src/lib/amounts.ts';
import { decodeLeniently } from '../../src/lib/text.ts';
import { parseAddressRanges, rangeMatcher } from '../../src/model/address-ranges.ts';
import { covers, parseCertificate } from '../../src/model/certificate.ts';
import { normalPath, parsePathRoute } from '../../src/model/path-routes.ts';
import { afterRefusal, allowedFrom, renewalTime } from '../../src/model/renewal.ts';
import { isAnotherServer } from '../../src/proxy/acme/readiness.ts';
import { parseConnections } from '../../src/proxy/nginx/connections.ts';
import { blocksIn, sitesIn, targetsOf } from '../../src/proxy/nginx/sites.ts';
import { behindProxies } from '../../src/proxy/origin.ts';
import { RequestLogs } from '../../src/proxy/request-logs.ts';
import { findRoute } from '../../src/proxy/routes.ts';
import { makeAuthority } from '../support/certificates.ts';
import { savedForms } from '../support/plans.ts';
import { forAll, madeOf, orRefusal } from '../support/property.ts';

const HOUR = 3_600_000;
const dir = mkdtempSync(join(tmpdir(), 'berth-edge.'));
afterAll(() => rmSync(dir, { recursive: true }));

describe('a certificate', () => {
  let authority;
  let issued;
  const parse = (text) => parseCertificate(text, Date.now());
  beforeAll(async () => {
    authority = await makeAuthority(join(dir, 'ca'));
    issued = await authority.issue(['*.Example.com', 'example.org']);
  });

  test('is the same in any order, as any editor saves it, and as it is pasted', () => {
    const clean = parse(issued.bundle);
    expect([clean.chain, clean.names]).toEqual([
      issued.leaf + issued.middle,
      ['*.example.com', 'example.org'],
    ]);
    const jumbled = `${issued.key}notes\n${issued.middle}${issued.leaf}${issued.middle}`;
    for (const saved of [
      ...savedForms(jumbled),
      jumbled.replaceAll('\n', ' '),
      jumbled.replaceAll('\n', ' \n  '),
    ])
      expect(parse(decodeLeniently(Buffer.from(saved)))).toEqual(clean);
    expect(
      ['a.example.com', '*.example.com', 'example.com', 'a.b.example.com'].map((name) => covers(clean, name)),
    ).toEqual([true, true, false, false]);
  });

  test('that no browser would take is refused, with the cause', async () => {
    const refusals = {
      'not valid until': (await authority.issue(['a.test'], { from: 2 })).bundle,
      'size of key': (await authority.issue(['a.test'], { key: 'weak' })).bundle,
      subjectAltName: (await authority.issue([])).bundle,
      'no private key': issued.leaf,
      'no certificate': issued.key,
      passphrase: issued.bundle.replaceAll('PRIVATE', 'ENCRYPTED PRIVATE'),
    };
    for (const [cause, text] of Object.entries(refusals)) expect(() => parse(text)).toThrow(cause);
    forAll(fc.nat(issued.bundle.length), fc.integer({ min: 1, max: 40 }), (at, cut) => {
      const read = orRefusal(() => parse(issued.bundle.slice(0, at) + issued.bundle.slice(at + cut)));
      expect(read?.chain.startsWith(issued.leaf) ?? true).toBe(true);
    });
  });
});

describe('renewal', () => {
  test('comes with a third of the life left, and under no setting in the first third', () => {
    const life = { notBefore: 0, notAfter: 90 };
    expect([renewalTime(life), renewalTime(life, 10), renewalTime(life, 1000)]).toEqual([60, 80, 30]);
  });

  test('asks at most four times an hour, whether by itself or for an impatient person', () => {
    forAll(fc.array(fc.boolean(), { minLength: 5, maxLength: 30 }), (byPerson) => {
      let [lastFailure, now] = [undefined, 0];
      const times = byPerson.map((isPerson) => {
        if (lastFailure) now = Math.max(now, isPerson ? allowedFrom(lastFailure) : lastFailure.retryAt);
        lastFailure = afterRefusal(lastFailure, 'no', now);
        return now;
      });
      for (let at = 4; at < times.length; at++)
        expect(times[at] - times[at - 4]).toBeGreaterThanOrEqual(HOUR);
    });
  });

  test('waits as long as a rate limit says', () => {
    const lastFailure = afterRefusal(
      undefined,
      'too many certificates, retry after 1970-01-03 00:00:00 UTC: see',
      0,
    );
    expect([lastFailure.retryAt, allowedFrom(lastFailure)]).toEqual([48 * HOUR, 48 * HOUR]);
  });

  test('knows another server by its answer, and concludes nothing from silence or a redirect', async () => {
    const challenges = new Map();
    const server = createServer(({ url, headers }, response) => {
      if (headers.host === 'cdn.test') response.writeHead(301, { location: '/' });
      response.end(headers.host === 'here.test' ? challenges.get(url.replace(/.*\//, '')) : 'parked');
    });
    await once(server.listen(0, '127.0.0.1'), 'listening');
    const at = server.address();
    const verdicts = await Promise.all(
      ['here.test', 'parked.test', 'cdn.test'].map((name) => isAnotherServer(at, name, challenges)),
    );
    await new Promise((resolve) => server.close(resolve));
    expect([...verdicts, await isAnotherServer(at, 'parked.test', challenges), challenges.size]).toEqual([
      false,
      true,
      false,
      false,
      0,
    ]);
  });
});

describe('what goes into an nginx file', () => {
  const pieces = [
    '/',
    'a',
    '.',
    '..',
    '10.0.0.1',
    '::1',
    '8',
    ';',
    '"',
    '$',
    ' ',
    '\n',
    '{',
    '*',
    'm',
    'x.com',
    ',',
  ];

  test('holds nothing that nginx would read as more than a value', () => {
    forAll(madeOf(...pieces), (text) => {
      expect(orRefusal(() => parsePathRoute(`x.com/${text}`))?.prefix ?? '/a').toMatch(
        /^(?:\/(?!\.)[\w.~-]+)+$/,
      );
      for (const range of orRefusal(() => parseAddressRanges(text)) ?? [])
        expect(range).toMatch(/^[\da-f.:]+(?:\/\d+)?$/);
      for (const amount of [bytesIn(text), millisecondsIn(text)])
        expect(Number.isSafeInteger(amount ?? 0)).toBe(true);
    });
  });

  test('is read as nginx writes it', () => {
    expect([
      bytesIn('2K'),
      bytesIn('1 MB'),
      millisecondsIn('90'),
      millisecondsIn('2m'),
      millisecondsIn('5ms'),
    ]).toEqual([2048, 2 ** 20, 90_000, 120_000, 5]);
    expect(normalPath('//a/%2e%2E/b%2Fc/./?d')).toBe('/b/c');
  });
});

test("a client's own claims in X-Forwarded-For are never believed", () => {
  const isTrusted = rangeMatcher(['10.0.0.0/8', '2001:db8::/32']);
  forAll(madeOf('10.0.0.2', '1.2.3.4', ',', ' ', 'x', '[::1]:80'), (claims) => {
    const headers = { 'x-forwarded-for': `${claims}, 203.0.113.9:4711, 2001:db8::1` };
    expect(behindProxies({ address: '10.0.0.1' }, headers, isTrusted).address).toBe('203.0.113.9');
  });
});

test('whatever nginx was last told, a link leads a name only to the app that has it now', () => {
  const names = ['a.test', 'b.test', 'x.a.test', '*.a.test', '*.test', '_'];
  const tables = fc.dictionary(fc.constantFrom(...names), fc.integer({ min: 0, max: 2 })).map(
    (owners) =>
      new Map(
        Object.entries(owners).map(([name, app]) => [
          name,
          {
            state: 'serving',
            rules: { logName: `${app}` },
            backends: [{ address: `10.0.0.${app * 64 + 2}`, port: 80 }],
          },
        ]),
      ),
  );
  forAll(tables, tables, (before, now) => {
    const [loaded, wanted] = [before, now].map((table) => sitesIn(table, blocksIn(table, new Map())));
    const shapes = new Map(wanted.flatMap(({ hostnames, shape }) => hostnames.map((name) => [name, shape])));
    const blocks = new Map(loaded.flatMap((site) => site.hostnames.map((name) => [name, site])));
    for (const host of ['a.test', 'b.test', 'x.a.test', 'y.a.test', 'c.test', 'other']) {
      const site = findRoute(blocks, host);
      const [target] = site ? targetsOf(site, now, shapes) : ['berth'];
      expect(['berth', findRoute(now, host)?.backends[0].address.slice(7)]).toContain(target);
    }
  });
});

test("only nginx's open connections to a container count", () => {
  const row = (local, remote, state, timer, user) =>
    `  1: ${local} ${remote} ${state} 0:0 ${timer}:0 0 ${user} 0 1`;
  const [host, container] = ['0100D50A:8000', '0200D50A:1388'];
  const table = [
    row(host, container, '01', '00', 33),
    row(host, container, '01', '02', 33),
    row(host, container, '06', '03', 33),
    row(host, container, '01', '00', 0),
    row(container, host, '01', '00', 33),
  ];
  expect(parseConnections(table.join('\n'), ['10.213.0.2'], 33)).toEqual([
    { endless: false },
    { endless: true },
  ]);
});

test("a request log is cut at its limit and stays readable, and a destroyed app's goes", async () => {
  const directory = mkdtempSync(join(dir, 'logs.'));
  const logs = new RequestLogs(directory);
  writeFileSync(logs.pathOf('kept', 'access'), `${'line\n'.repeat(2_200_000)}la\x1bst\n`);
  writeFileSync(logs.pathOf('gone', 'error'), 'x');
  await logs.tidy((name) => name === 'kept');
  expect([readdirSync(directory), statSync(logs.pathOf('kept', 'access')).size]).toEqual([
    ['kept.access.log', 'kept.access.log.1'],
    0,
  ]);
  expect((await logs.read('kept', 'access', 2, false, AbortSignal.timeout(5000)).next()).value).toBe(
    'line\nla?st\n',
  );
});
