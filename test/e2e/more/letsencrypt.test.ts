import { describe, test } from 'vitest';
import { site } from '../../support/apps.ts';
import { Berth, scratchDir } from '../../support/berth.ts';
import { makeAuthority } from '../../support/certificates.ts';
import { PROXIES } from '../../support/edge.ts';
import { fetchSecurely } from '../../support/http.ts';
import { startPebble } from '../../support/pebble.ts';
import { eventually } from '../../support/processes.ts';

describe.concurrent.each(PROXIES)('%s', (proxy) => {
  test('every domain gets and renews a certificate by itself', { timeout: 300_000 }, async ({
    expect,
    onTestFinished,
  }) => {
    const authority = await makeAuthority(scratchDir());
    const env = { NODE_EXTRA_CA_CERTS: authority.rootPath };
    const berth = await Berth.start([], { proxy }, env);
    const base = 14_000 + 10 * PROXIES.indexOf(proxy);
    const pebble = await startPebble({ base, authority, httpPort: berth.httpPort, lifeSeconds: 90 });
    onTestFinished(() => berth.dispose().finally(pebble.stop));
    const app = `acme-${proxy}`;
    const own = `${app}.berth.test`;
    const secure = (host) => fetchSecurely(berth.httpsPort, host, pebble.root);
    const status = async (host) =>
      (await berth.json('letsencrypt:list')).find(({ hostname }) => hostname === host);

    const repo = await berth.deployed(app, site('safe'));
    expect(await berth.refused(`letsencrypt:enable ${app}`)).toContain('letsencrypt:set --global email');
    await pebble.pointElsewhere('late.example.com');
    await berth.ok(`domains:add ${app} late.example.com *.example.org`);
    await berth.ok(`letsencrypt:set --global server ${pebble.directory}`);
    await berth.ok('letsencrypt:set --global email ops@example.com');
    const first = await eventually(() => secure(own), 60_000);
    expect([first.body, first.headers['strict-transport-security']]).toEqual(['safe', undefined]);
    expect((await berth.get(app)).headers.location).toBe(`https://${own}:${berth.httpsPort}/`);
    expect(await berth.ok(`letsencrypt:active ${app}`)).toBe('true');

    await eventually(
      async () => expect((await status('late.example.com')).problem).toContain('late.example.com'),
      60_000,
    );
    expect((await status('*.example.org')).problem).toContain('certs:add');
    expect(await berth.page('late.example.com')).toBe('safe');
    expect(await repo.pushed({ 'index.html': 'safer' })).toMatch(/https:\/\/acme-.*\n.*http:\/\/late/);
    await pebble.pointHere('late.example.com');

    expect((await eventually(() => secure('berth.berth.test'), 60_000)).status).toBeLessThan(500);
    await berth.ok(`domains:add ${app} later.example.com`);
    expect((await eventually(() => secure('later.example.com'), 60_000)).body).toBe('safer');
    await berth.ok(`nginx:set ${app} hsts true`);
    await berth.stop();
    await berth.start([], env);
    expect((await secure(own)).headers['strict-transport-security']).toBe(
      'max-age=15724800; includeSubDomains',
    );

    // Each look verifies the chain and its dates, so the name is never without a valid certificate.
    for (
      let serial = first.serial;
      serial === first.serial;
      await new Promise((resolve) => setTimeout(resolve, 1000))
    )
      serial = (await secure(own)).serial;
    expect((await eventually(() => secure('late.example.com'), 90_000)).body).toBe('safer');
    expect(await berth.ok(`letsencrypt:enable ${app}`)).toContain('late.example.com has a certificate');

    const { serial } = await secure(own);
    await berth.ok(`letsencrypt:revoke ${app}`);
    expect([await pebble.statusOf(serial), await berth.page(app)]).toEqual(['Revoked', 'safer']);

    // A new name, since an authority may skip the check for one that has passed it before.
    await pebble.pointElsewhere('never.example.com');
    await berth.ok(`domains:set ${app} never.example.com`);
    // Or the renewals of Berth's own name would be counted too.
    await berth.ok(`letsencrypt:set ${app} email ops@example.com`);
    await berth.ok('letsencrypt:set --global email');
    const validations = () => pebble.server.output.match(/POST \/order-plz/g).length;
    for (let count = 0; count < 4; count++)
      expect(await berth.refused(`letsencrypt:enable ${app}`)).toContain('stays on HTTP');
    const before = validations();
    expect(await berth.refused(`letsencrypt:enable ${app}`)).toContain('tries again by itself');
    expect(validations()).toBe(before);
    expect(berth.log).not.toContain('PRIVATE KEY');
  });
});
