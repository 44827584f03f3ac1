import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { createServer } from 'node:https';
import { join } from 'node:path';
import { claimPort, scratchDir } from './berth.ts';
import { fetchFrom, fetchSecurely } from './http.ts';
import { eventually, run, start } from './processes.ts';

const HOUR = 3_600_000;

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

/**
 * Serves Pebble's directory, with two things that Pebble cannot do. While `refusal` is set, it answers every order with that.
 * It also suggests when to renew (RFC 9773), which Debian 12's Pebble does not: at once if Pebble has revoked the
 * certificate or its serial is in `urgent`, and else in a year. A Pebble that can suggest answers for itself, unless one is urgent.
 */
export async function startPebbleFront(pebble, authority) {
  const { leaf, middle, key } = await authority.issue(['127.0.0.1']);
  const { port: pebblePort, pathname } = new URL(pebble.directory);
  const { body } = await eventually(() =>
    fetchSecurely(Number(pebblePort), 'localhost', authority.root, pathname, {
      headers: { host: `127.0.0.1:${pebblePort}`, 'user-agent': 'test' },
    }),
  );
  const real = JSON.parse(body);
  const port = claimPort();
  const origin = `https://127.0.0.1:${port}`;

  async function answer(path) {
    if (path === '/order') return front.refusal;
    if (path === '/dir') {
      const newOrder = front.refusal ? `${origin}/order` : real.newOrder;
      const renewalInfo = (front.urgent.size === 0 && real.renewalInfo) || `${origin}/renewal-info`;
      return { status: 200, body: { ...real, newOrder, renewalInfo } };
    }
    const serial = Buffer.from(path.split('.').at(-1), 'base64url').toString('hex').replace(/^00/, '');
    const isDue = front.urgent.has(serial.toUpperCase()) || (await pebble.statusOf(serial)) === 'Revoked';
    const start = Date.now() + (isDue ? -HOUR : 365 * 24 * HOUR);
    return {
      status: 200,
      body: { suggestedWindow: { start: new Date(start), end: new Date(start + HOUR / 2) } },
    };
  }

  const server = createServer({ cert: leaf + middle, key }, async (request, response) => {
    const { status, headers, body } = await answer(request.url);
    response.writeHead(status, { 'content-type': 'application/json', ...headers }).end(JSON.stringify(body));
  });
  await once(server.listen(port, '127.0.0.1'), 'listening');
  const front = {
    directory: `${origin}/dir`,
    refusal: undefined,
    urgent: new Set(),
    stop: () => server.close(),
  };
  return front;
}
