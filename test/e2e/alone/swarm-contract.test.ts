import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, beforeAll, expect } from 'vitest';
import { SwarmRuntime } from '../../../src/features/cluster/swarm/swarm-runtime.ts';
import * as probes from '../../../src/supervisor/probes.ts';
import { docker, importStandIn } from '../../support/engine.ts';
import { run, succeed } from '../../support/processes.ts';
import { CONTRACT_DOCKERFILE, testRuntimeContract } from '../../support/runtime-contract.ts';

const runtime = new SwarmRuntime('swarm-contract');
const cluster = { image: '', ports: [5000], stopMs: 1000, restartPolicy: 'always', isEncrypted: false };

beforeAll(async () => {
  await importStandIn('busybox');
  await succeed(run('docker', ['build', '--tag', 'swarm-contract', '-'], { input: CONTRACT_DOCKERFILE }));
  // Swarm does not try to pull an image that is named by its id.
  cluster.image = await docker('image', 'inspect', '--format', '{{.Id}}', 'swarm-contract');
  await runtime.cluster.init('127.0.0.1');
});
afterAll(async () => {
  const left = [
    await docker('service', 'ls', '--quiet'),
    await docker('ps', '--quiet', '--filter', 'name=gateway'),
  ];
  await docker('swarm', 'leave', '--force');
  expect(left).toEqual(['', '']);
});

testRuntimeContract((work) => work({ runtime, probes, imageId: cluster.image, cluster, sleep }));
