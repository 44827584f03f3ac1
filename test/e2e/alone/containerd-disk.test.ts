import { once } from 'node:events';
import { mkdirSync, writeFileSync } from 'node:fs';
import { createServer, request } from 'node:http';
import { join } from 'node:path';
import { pipeline } from 'node:stream';
import { json } from 'node:stream/consumers';
import { expect, onTestFinished, test } from 'vitest';
import { site } from '../../support/apps.ts';
import { Berth, scratchDir } from '../../support/berth.ts';
import { engineDir } from '../../support/engine.ts';
import { run, succeed } from '../../support/processes.ts';

const DOCKER_29_STORAGE = {
  DriverStatus: [['driver-type', 'io.containerd.snapshotter.v1']],
  Containerd: { Address: '/run/containerd/containerd.sock' },
};

/** The test engine, except that `docker info` says that the system's containerd holds the images. */
async function startDocker29Front() {
  const server = createServer((incoming, response) => {
    const { method, headers, url: path } = incoming;
    const outgoing = request(
      { socketPath: join(engineDir(), 'docker.sock'), method, headers, path },
      async (answer) => {
        if (path.endsWith('/info')) {
          const info: any = await json(answer);
          response.end(JSON.stringify({ ...info, ...DOCKER_29_STORAGE }));
          return;
        }
        response.writeHead(answer.statusCode, answer.headers).flushHeaders();
        pipeline(answer, response, () => {});
      },
    );
    incoming.pipe(outgoing.on('error', () => response.destroy()));
  });
  const socket = join(scratchDir(), 'docker.sock');
  await once(server.listen(socket), 'listening');
  const stop = () => server.close().closeAllConnections();
  onTestFinished(stop);
  return { host: `unix://${socket}`, stop };
}

async function mountSmallDisk(path) {
  mkdirSync(path, { recursive: true });
  await succeed(run('mount', ['-t', 'tmpfs', '-o', 'size=16m', 'tmpfs', path]));
  onTestFinished(() => run('umount', ['--lazy', path]));
}

test("containerd's own disk is watched, even once Docker has stopped answering", async () => {
  const disk = scratchDir();
  const root = join(disk, 'containerd');
  await mountSmallDisk(disk);
  mkdirSync(root);
  // The suite has mounts of its own, so the machine's config is only hidden from the suite.
  await mountSmallDisk('/etc/containerd');
  writeFileSync('/etc/containerd/config.toml', `root = "${root}"\n`);
  const docker = await startDocker29Front();
  const berth = await Berth.start([], {}, { DOCKER_HOST: docker.host });
  onTestFinished(() => berth.dispose());

  const shortage = `${root} has 16 MB free, and a deploy starts only with 512 MB.`;
  const repo = await berth.repo('cramped', site('one'));
  const refusal = await repo.refusedPush();
  expect(refusal).toContain('removing all build cache');
  expect(refusal).toContain(shortage);
  expect(refusal).toContain(`du -xh --max-depth=3 ${disk} |`);
  expect(await berth.refused('status')).toContain(shortage);

  docker.stop();
  expect(await berth.ok('disk:report --disk-free-mb')).toBe('16');
});
