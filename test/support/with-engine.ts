// Runs a command beside a fresh private engine that holds the stand-in images. Start it under scripts/lib/isolated.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync, mkdtempSync, rmSync } from 'node:fs';
import { totalmem } from 'node:os';
import { importStandIn, startEngine, stopEngine } from './engine.ts';
import { endLeftovers, inThisNetwork } from './leftovers.ts';
import { startMirror } from './mirror.ts';
import { run, succeed } from './processes.ts';

const LEAST_MEMORY_FOR_TMPFS = 20 * 2 ** 30;

const takesShortcuts = !process.env.BERTH_TEST_AS_ON_A_SERVER;
const root = mkdtempSync('/tmp/berth-test.');
// Docker syncs its files at every step, and on a disk that takes much of the time. Tests of disks mount their own.
if (takesShortcuts && totalmem() >= LEAST_MEMORY_FOR_TMPFS)
  await succeed(run('mount', ['-t', 'tmpfs', '-o', 'size=70%', 'tmpfs', root]));
// Some daemons are not root, and have to reach their directories.
chmodSync(root, 0o711);
for (const name in process.env) if (/^(BERTH_(?!TEST_|TRIAL_)|DOCKER_)/.test(name)) delete process.env[name];
process.env.BERTH_TEST_ROOT = root;
process.env.DOCKER_HOST = `unix://${root}/engine/docker.sock`;
// Node takes twice as long to start with the machine's authorities, and nothing outside can be reached from here.
if (takesShortcuts) delete process.env.NODE_EXTRA_CA_CERTS;
// Docker starts several Go programs for each container, and they end before collecting garbage would pay.
if (takesShortcuts) process.env.GOGC = '400';
// Ctrl-C reaches the command too, and the engine is stopped once that has ended.
process.on('SIGINT', () => {});

const before = inThisNetwork();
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
  await stopEngine().catch((error) => {
    console.error(error.message);
    process.exitCode = 1;
  });
  endLeftovers(before);
  for (const path of [`${root}/engine/data`, root]) await run('umount', ['--lazy', path]);
  rmSync(root, { recursive: true, force: true });
}
