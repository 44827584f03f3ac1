import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Berth, scratchDir } from '../support/berth.ts';
import { makeAuthority } from '../support/certificates.ts';
import { eventually, run, succeed } from '../support/processes.ts';
import { BODIES, startRivals, upstreamApp } from './rivals.ts';
import { median } from './timing.ts';

const HOST = 'bench.berth.test';
const ROUNDS = Number(process.env.BERTH_TEST_ROUNDS ?? 7);
const SECONDS = 2;
const MANY = { apps: 50, domainsEach: 20 };
const TARGETS = [
  ['Berth with nginx', 'static nginx', 0.85],
  ['Berth with nginx', 'static nginx that logs', 0.9],
  ['Berth with nginx', 'Dokku-style nginx', 2.5],
  ['Berth with nginx, 1,000 domains', 'Berth with nginx', 0.9],
  ['Berth built-in', 'bare http-proxy', 0.9],
];

export async function rate(url, ...more) {
  const output = await succeed(run('wrk', ['-t1', '-c64', `-d${SECONDS}s`, ...more, url]));
  if (/Non-2xx|Socket errors/.test(output)) throw new Error(`${url} failed:\n${output}`);
  return Number(/Requests\/sec:\s+([\d.]+)/.exec(output)[1]);
}

async function startBerth(proxy, bundle) {
  const berth = await Berth.start([], { proxy });
  await berth.deployed('bench', upstreamApp());
  await berth.ok('nginx:set --global https-redirect false');
  await berth.ok('certs:add bench', { input: bundle });
  return berth;
}

export async function* throughput() {
  // wrk takes the name that it sends in the handshake from the URL. The mount is this namespace's own.
  const hosts = join(scratchDir(), 'hosts');
  writeFileSync(hosts, `127.0.0.1 localhost ${HOST}\n`);
  await succeed(run('mount', ['--bind', hosts, '/etc/hosts']));
  // Or the nginx without keep-alive would run out of ports, and be measured at a tenth of its rate.
  writeFileSync('/proc/sys/net/ipv4/tcp_max_tw_buckets', '1000');
  const tls = await (await makeAuthority(scratchDir())).issue([HOST]);
  const berths = {
    'Berth with nginx': await startBerth('nginx', tls.bundle),
    'Berth with nginx, 1,000 domains': await startBerth('nginx', tls.bundle),
    'Berth built-in': await startBerth('builtin', tls.bundle),
  };
  const crowded = berths['Berth with nginx, 1,000 domains'];
  for (let app = 0; app < MANY.apps; app++) {
    await crowded.ok(`apps:clone bench bench-${app}`);
    await crowded.ok(
      `domains:set bench-${app} ${Array.from({ length: MANY.domainsEach }, (_, at) => `www.site-${app}-${at}.test`).join(' ')}`,
    );
  }
  await crowded.ok('proxy:build-config');
  const listener = await berths['Berth with nginx'].ok('network:report bench --network-web-listeners');
  const rivals = startRivals(listener.split(':')[0], tls);
  const own = Object.entries(berths).map(([name, { httpPort, httpsPort }]) => [
    name,
    { http: httpPort, https: httpsPort },
  ]);
  const contenders = Object.entries({ ...Object.fromEntries(own), ...rivals.ports });

  for (const scheme of ['http', 'https']) {
    for (const [size, path] of Object.entries(BODIES)) {
      const urlOf = (ports) => `${scheme}://${HOST}:${ports[scheme]}${path}`;
      const rates = Object.fromEntries(contenders.map(([name]) => [name, []]));
      for (const [, ports] of contenders) await eventually(() => rate(urlOf(ports)), 10_000);
      for (let round = 0; round < ROUNDS; round++)
        for (const [name, ports] of round % 2 ? contenders.toReversed() : contenders)
          rates[name].push(await rate(urlOf(ports)));
      const title = `${size} body, ${scheme === 'http' ? 'plain' : 'TLS'}`;
      yield {
        figure: `Requests a second, ${title}`,
        detail: contenders.map(([name]) => `${name} ${median(rates[name]).toFixed(0)}`).join('; '),
      };
      for (const [name, baseline, least] of TARGETS) {
        const ratios = rates[name].map((each, round) => each / rates[baseline][round]);
        yield {
          figure: `${name}, ${title}: ${median(ratios).toFixed(2)} times ${baseline} (target: at least ${least})`,
          detail: `${Math.min(...ratios).toFixed(2)} to ${Math.max(...ratios).toFixed(2)} over ${ROUNDS} rounds`,
          met: median(ratios) >= least,
        };
      }
    }
  }
  await rivals.stop();
  await succeed(run('umount', ['/etc/hosts']));
  for (const berth of Object.values(berths)) await berth.dispose();
}
