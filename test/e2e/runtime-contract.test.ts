import { setTimeout as sleep } from 'node:timers/promises';
import { beforeAll } from 'vitest';
import { DockerRuntime } from '../../src/runtime/docker/docker-runtime.ts';
import * as probes from '../../src/supervisor/probes.ts';
import { importStandIn } from '../support/engine.ts';
import { run, succeed } from '../support/processes.ts';
import { CONTRACT_DOCKERFILE, testRuntimeContract } from '../support/runtime-contract.ts';

const imageId = 'runtime-contract';

beforeAll(async () => {
  await importStandIn('busybox');
  await succeed(run('docker', ['build', '--tag', imageId, '-'], { input: CONTRACT_DOCKERFILE }));
});

testRuntimeContract((work) => work({ runtime: new DockerRuntime('contract'), probes, imageId, sleep }));
