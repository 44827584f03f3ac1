// Runs a command beside a fresh private engine that holds the stand-in images. Start it under scripts/lib/isolated.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { totalmem } from 'node:os';
import { importStandIn, startEngine, stopEngine } from './engine.ts';
import { startMirror } from './mirror.ts';
import { run, succeed } from './processes.ts';

const LEAST_MEMORY_FOR_TMPFS = 20 * 2 ** 30;

const root = mkdtempSync('/tmp/berth-test.');
// Docker syncs its files at every step, and on a disk that takes much of the time. Tests of disks mount their own.
if (totalmem() >= LEAST_MEMORY_FOR_TMPFS && !process.env.BERTH_TEST_ON_DISK)
  await succeed(run('mount', ['-t', 'tmpfs', '-o', 'size=70%,mode=700', 'tmpfs', root]));
for (const name in process.env) if (/^(BERTH_(?!TEST_|TRIAL_)|DOCKER_)/.test(name)) delete process.env[name];
process.env.BERTH_TEST_ROOT = root;
process.env.DOCKER_HOST = `unix://${root}/engine/docker.sock`;
// Ctrl-C reaches the command too, and the engine is stopped once that has ended.
process.on('SIGINT', () => {});

try {
  await Promise.all([startEngine(), startMirror()]);
  await Promise.all(
    ['busybox', 'nginx:stable-alpine', 'node:24-slim', 'eclipse-temurin:21-jre'].map(importStandIn),
  );
  const [file, ...args] = process.argv.slice(2);
  const command = spawn(file, args, { stdio: 'inherit' });
  process.on('SIGTERM', () => command.kill());
  process.exitCode = (await once(command, 'exit'))[0] ?? 1;
} finally {
  await stopEngine();
  for (const path of [`${root}/engine/data`, root]) await run('umount', ['--lazy', path]);
  rmSync(root, { recursive: true, force: true });
}
