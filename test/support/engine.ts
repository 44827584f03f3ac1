import { spawn } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { eventually, run, succeed } from './processes.ts';
import { DATABASE_STAND_INS } from './stand-ins/databases.ts';
import { JVM_STAND_INS } from './stand-ins/jvm.ts';
import { LANGUAGE_STAND_INS } from './stand-ins/languages.ts';

export const PROJECT = join(import.meta.dirname, '..', '..');

const PATH = 'ENV PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin';
const NODE = [PATH, 'ENV NODE_VERSION=24', 'ENTRYPOINT ["docker-entrypoint.sh"]', 'CMD ["node"]'];
const NGINX = [
  PATH,
  'ENTRYPOINT ["/docker-entrypoint.sh"]',
  'EXPOSE 80',
  'STOPSIGNAL SIGQUIT',
  'CMD ["nginx"]',
];

/** Tag to the file system from stand-ins.sh and the official image's settings. */
const STAND_INS = {
  busybox: ['busybox', [PATH, 'CMD ["sh"]']],
  'nginx:stable-alpine': ['nginx', NGINX],
  'node:24-slim': ['node-slim', NODE],
  'node:24': ['node-full', NODE],
  // lego looks a zone's name server up as any program would, and the tests' own DNS server is on loopback.
  'goacme/lego:v4.25.2': [
    'lego',
    [
      PATH,
      'ENTRYPOINT ["sh", "-c", "echo nameserver 127.0.0.1 >/etc/resolv.conf; exec /lego \\"$@\\"", "-"]',
    ],
  ],
  bind: ['bind', [PATH]],
  // What the stand-ins for buildpacks' images are built from.
  'debian-compilers': ['debian-compilers', [PATH]],
  'debian-slim': ['debian-slim', [PATH]],
  ...DATABASE_STAND_INS,
  ...JVM_STAND_INS,
  ...LANGUAGE_STAND_INS,
};

export function scratchRoot() {
  const root = process.env.BERTH_TEST_ROOT;
  if (!root) throw new Error('These tests need their own Docker engine. Run them with scripts/test.');
  return root;
}

export const engineDir = () => join(scratchRoot(), 'engine');

export const docker = (...args) => succeed(run('docker', args));

export const lines = (text) => text.split('\n').filter(Boolean);

export async function inspect(id) {
  return JSON.parse(await docker('inspect', id))[0];
}

export async function startEngine(...more) {
  const flags = [process.env.BERTH_TEST_ENGINE_FLAG ?? [], more].flat();
  spawn(join(PROJECT, 'scripts/lib/private-engine'), [engineDir(), ...flags], {
    stdio: 'ignore',
    detached: true,
  }).unref();
  await eventually(() => docker('version'), 90_000).catch((error) => {
    throw new Error(
      `${error.message}\n${readFileSync(join(engineDir(), 'docker.log'), 'utf8').slice(-2000)}`,
    );
  });
}

export async function stopEngine() {
  const pidFile = join(engineDir(), 'docker.pid');
  if (!existsSync(pidFile)) return;
  process.kill(Number(readFileSync(pidFile, 'utf8')), 'SIGTERM');
  await eventually(() => {
    if (existsSync(pidFile)) throw new Error('the engine is still running');
  }, 120_000);
}

export async function importStandIn(tag) {
  if ((await run('docker', ['image', 'inspect', tag])).code === 0) return;
  const [directory, settings] = STAND_INS[tag];
  const root = join(process.env.BERTH_TEST_CACHE, directory);
  await succeed(
    run('bash', ['-c', 'set -o pipefail; tar -C "$1" -c . | docker import - "$2"', '-', root, tag]),
  );
  const input = [`FROM ${tag}`, ...settings].join('\n');
  await succeed(run('docker', ['build', '--tag', tag, '-'], { input, env: { DOCKER_BUILDKIT: '' } }));
}
