import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { scratchDir } from './berth.ts';
import { fetchFrom, fetchSecurely } from './http.ts';
import { eventually, run, start } from './processes.ts';

/** Let's Encrypt's test authority, with a DNS server in which every name leads to 127.0.0.1, unless another is named. It takes four ports from `base`. */
export async function startPebble({ base, authority, httpPort, lifeSeconds, dnsServer = undefined }) {
  const { chainPath, keyPath } = await authority.issue(['127.0.0.1', 'localhost']);
  const config = join(scratchDir(), 'pebble.json');
  const at = (offset) => `127.0.0.1:${base + offset}`;
  const pebble = {
    listenAddress: at(0),
    managementListenAddress: at(1),
    certificate: chainPath,
    privateKey: keyPath,
    httpPort,
    certificateValidityPeriod: lifeSeconds,
    // Newer versions read this one instead.
    profiles: { default: { description: 'Short-lived', validityPeriod: lifeSeconds } },
  };
  writeFileSync(config, JSON.stringify({ pebble }));
  const unused = ['http01', 'https01', 'tlsalpn01', 'defaultIPv6'].map((flag) => `-${flag}=`);
  // Pebble 2.10 renamed this flag, and also serves DNS over HTTPS unless told not to.
  const isNew = (await run('pebble-challtestsrv', ['-h'])).output.includes('-dnsserver');
  const dnsFlags = isNew ? ['-doh=', '-dnsserver', at(2)] : ['-dns01', at(2)];
  const dns = start('pebble-challtestsrv', [...unused, ...dnsFlags, '-management', at(3)]);
  const server = start('pebble', ['-config', config, '-dnsserver', dnsServer ?? at(2)], {
    env: { PEBBLE_VA_NOSLEEP: '1', PEBBLE_AUTHZREUSE: '0' },
  });
  const manage = async (path) => (await fetchSecurely(base + 1, 'localhost', authority.root, path)).body;
  const setDns = (path, body) =>
    fetchFrom(base + 3, 'localhost', path, { method: 'POST', body: JSON.stringify(body) });
  return {
    server,
    directory: `https://${at(0)}/dir`,
    root: await eventually(() => manage('/roots/0')),
    statusOf: async (serial) => JSON.parse(await manage(`/cert-status-by-serial/${serial}`)).Status,
    pointElsewhere: (host) => eventually(() => setDns('/add-a', { host, addresses: ['127.0.0.77'] })),
    pointHere: (host) => setDns('/clear-a', { host }),
    stop() {
      for (const each of [dns, server]) each.child.kill();
    },
  };
}
