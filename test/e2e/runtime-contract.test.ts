import { setTimeout as sleep } from 'node:timers/promises';
import { beforeAll } from 'vitest';
import { DockerRuntime } from '../../src/runtime/docker/docker-runtime.ts';
import * as probes from '../../src/supervisor/probes.ts';
import { importStandIn } from '../support/engine.ts';
import { run, succeed } from '../support/processes.ts';
import { testRuntimeContract } from '../support/runtime-contract.ts';

const DOCKERFILE = `FROM busybox
RUN mkdir /www && echo up >/www/index.html
CMD ["sh", "-c", "case $DOES in exit) exit 3;; linger) trap '' TERM;; esac; exec httpd -f -p 5000 -h /www"]`;
const imageId = 'runtime-contract';

beforeAll(async () => {
  await importStandIn('busybox');
  await succeed(run('docker', ['build', '--tag', imageId, '-'], { input: DOCKERFILE }));
});

testRuntimeContract((work) => work({ runtime: new DockerRuntime('contract'), probes, imageId, sleep }));
