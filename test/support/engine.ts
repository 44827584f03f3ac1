import { spawn } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { eventually, run, succeed } from './processes.ts';
import { STAND_INS } from './stand-ins/images.ts';

export const PROJECT = join(import.meta.dirname, '..', '..');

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

/** Docker can refuse a removal while Berth reads the container's log, and then accepts the next. */
export const removeContainers = (...ids) => eventually(() => docker('rm', '--force', ...ids));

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
  const pid = Number(readFileSync(pidFile, 'utf8'));
  if (!existsSync(`/proc/${pid}`)) {
    const log = readFileSync(join(engineDir(), 'docker.log'), 'utf8');
    const panic = log.search(/^(?:panic|fatal error):/m);
    throw new Error(
      `The engine has crashed:\n${panic === -1 ? log.slice(-3000) : log.slice(panic, panic + 3000)}`,
    );
  }
  process.kill(pid, 'SIGTERM');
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
  await buildImage(tag, [`FROM ${tag}`, ...settings].join('\n'));
}

/** `input` is its Dockerfile. */
export async function buildImage(tag, input) {
  await succeed(run('docker', ['build', '--tag', tag, '-'], { input, env: { DOCKER_BUILDKIT: '' } }));
}
