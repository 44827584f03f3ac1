// lego proves names to Pebble with records that it writes to BIND.
import { randomBytes } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { site } from '../../support/apps.ts';
import { Berth, scratchDir } from '../../support/berth.ts';
import { makeAuthority } from '../../support/certificates.ts';
import { docker, importStandIn } from '../../support/engine.ts';
import { fetchSecurely } from '../../support/http.ts';
import { startPebble } from '../../support/pebble.ts';
import { commandLines, eventually } from '../../support/processes.ts';

// lego asks a zone's own name server, which has to be on the usual port.
const DNS = '127.0.0.1:53';

async function startBind(secret) {
  const directory = scratchDir();
  const zones = ['berth.test', 'shop.example'].map((zone) => {
    const records =
      '$TTL 1\n@ SOA ns ops. 1 60 60 60 1\n@ NS ns\nns A 127.0.0.1\n@ A 127.0.0.1\n* A 127.0.0.1\n';
    writeFileSync(join(directory, zone), records);
    return `zone "${zone}" { type primary; file "${zone}"; allow-update { key berth; }; };`;
  });
  const options =
    'directory "/zones"; listen-on { 127.0.0.1; }; listen-on-v6 { none; }; recursion no; dnssec-validation no; pid-file none;';
  const key = `key berth { algorithm hmac-sha256; secret "${secret}"; };`;
  writeFileSync(
    join(directory, 'named.conf'),
    [`options { ${options} };`, 'controls { };', key, ...zones].join('\n'),
  );
  return docker(
    'run',
    '--detach',
    '--network',
    'host',
    '--volume',
    `${directory}:/zones`,
    'bind',
    'named',
    '-g',
    '-c',
    '/zones/named.conf',
  );
}

test('one wildcard covers every app and preview, and is renewed', { timeout: 400_000 }, async ({
  onTestFinished,
}) => {
  const [authority, secret] = [await makeAuthority(scratchDir()), randomBytes(32).toString('base64')];
  await Promise.all(['bind', 'goacme/lego:v4.35.2'].map(importStandIn));
  const bind = await startBind(secret);
  const berth = await Berth.start([], { proxy: 'nginx' }, { NODE_EXTRA_CA_CERTS: authority.rootPath });
  const pebble = await startPebble({
    base: 14_100,
    authority,
    httpPort: berth.httpPort,
    lifeSeconds: 150,
    dnsServer: DNS,
  });
  onTestFinished(() =>
    berth.dispose().finally(() => Promise.all([pebble.stop(), docker('rm', '--force', bind)])),
  );
  const secure = (host) => fetchSecurely(berth.httpsPort, host, pebble.root);
  const set = (words, options = {}) => berth.ok(`letsencrypt:set --global ${words}`, options);
  const status = async (host) =>
    (await berth.json('letsencrypt:list')).find(({ hostname }) => hostname === host);

  const wrong = randomBytes(32).toString('base64');
  const variables = {
    NAMESERVER: DNS,
    TSIG_KEY: 'berth',
    TSIG_ALGORITHM: 'hmac-sha256.',
    TSIG_SECRET: wrong,
    POLLING_INTERVAL: 1,
  };
  for (const [name, value] of Object.entries(variables)) await set(`dns-provider-RFC2136_${name} ${value}`);
  for (const words of [
    `server ${pebble.directory}`,
    `dns-resolvers ${DNS}`,
    'dns-provider rfc2136',
    'email ops@example.com',
  ])
    await set(words);
  await eventually(
    async () =>
      expect((await status('*.berth.test')).problem).toMatch(/DNS challenge failed: .*DNS update failed/),
    90_000,
  );
  expect((await berth.ssh('doctor')).output).toContain('*.berth.test has no certificate');
  // Meanwhile a hostname gets one of its own.
  await eventually(() => secure('berth.berth.test'), 60_000);

  const printed = await set('dns-provider-RFC2136_TSIG_SECRET -', { input: `${secret}\n` });
  const seen = new Set();
  await eventually(async () => {
    for (const line of commandLines()) seen.add(line);
    expect(await status('*.berth.test')).toMatchObject({ certificate: 'letsencrypt', problem: null });
  }, 90_000);
  expect([...seen].some((line) => line.startsWith('/lego '))).toBe(true);
  const orders = () => pebble.server.output.match(/POST \/order-plz/g).length;
  const ordersBefore = orders();
  const repo = await berth.repo('starred', site('covered'));
  expect(await repo.pushed()).toContain('https://starred.berth.test');
  await berth.ok('previews:enable starred');
  await repo.push('HEAD:draft');
  await berth.ok('letsencrypt:enable starred');
  const answers = await Promise.all(
    ['starred', 'starred--draft', 'berth'].map((name) => secure(`${name}.berth.test`)),
  );
  expect([answers[1].body, new Set(answers.map(({ serial }) => serial)).size, orders()]).toEqual([
    'covered',
    1,
    ordersBefore,
  ]);

  await berth.ok('domains:add starred *.shop.example shop.example');
  await berth.ok('letsencrypt:enable starred');
  const [own, bare] = [await secure('any.shop.example'), await secure('shop.example')];
  expect([own.body, bare.body]).toEqual(['covered', 'covered']);

  // Each look verifies the dates, so the name is never without a valid certificate.
  while ((await secure('starred.berth.test')).serial === answers[0].serial)
    await new Promise((resolve) => setTimeout(resolve, 1000));
  const { serial } = await secure('any.shop.example');
  await berth.ok('letsencrypt:revoke starred');
  expect(await pebble.statusOf(serial)).toBe('Revoked');

  const said = [
    printed,
    berth.log,
    ...seen,
    await berth.ok('events'),
    await berth.ok('letsencrypt:report starred'),
  ].join();
  expect([said.includes(secret), said.includes(wrong), said.includes('RFC2136_TSIG_SECRET')]).toEqual([
    false,
    false,
    true,
  ]);
});
