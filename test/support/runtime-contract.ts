// What the core relies on in a runtime. Docker's, Swarm's and the simulated one all run these tests.
import { expect, test } from 'vitest';

export const CONTRACT_DOCKERFILE = `FROM busybox
RUN mkdir /www && echo up >/www/index.html
CMD ["sh", "-c", "case $DOES in exit) exit 3;; linger) trap '' TERM;; esac; exec httpd -f -p 5000 -h /www"]`;

/**
 * `within(work)` calls `work` with the runtime, its probes, an image, `sleep`, and for Swarm the `cluster` that each spec has as its `remote`.
 * The image's program does what its variable DOES says: `serve` on port 5000, `exit` with code 3, or `linger` in spite of the stop signal.
 */
export function testRuntimeContract(within) {
  const contract = (name, check) =>
    test(name, () =>
      within(async ({ runtime, probes, imageId, cluster, sleep }) => {
        const app = `contract-${crypto.randomUUID().slice(0, 8)}`;
        const identity = (index) => ({ app, rollout: 'abcde12345', type: 'web', index });
        const create = (does, index = 1) =>
          runtime.create({
            ...identity(index),
            ...{
              imageId,
              env: new Map([['DOES', does]]),
              mounts: [],
              limits: {},
              logSize: '1m',
              remote: cluster,
            },
          });
        const serving = async (id) => {
          const { address } = await runtime.state(id);
          for (let tries = 0; tries < 500 && !(await probes.acceptsConnections(address, 5000)); tries++)
            await sleep(20);
          return address;
        };
        const stop = new AbortController();
        try {
          await check({ runtime, probes, app, identity, create, serving, signal: stop.signal });
        } finally {
          stop.abort();
          for (const { id } of await runtime.list(app)) await runtime.remove(id);
          await runtime.removeNetwork(app);
        }
      }),
    );

  contract('a new container is listed under its app, and does not run', async (given) => {
    const { runtime, app, identity, create } = given;
    const id = await create('serve');
    expect(await runtime.list(app)).toMatchObject([
      { ...identity(1), id, running: false, address: undefined },
    ]);
    expect(await runtime.list('another')).toEqual([]);
    expect(await runtime.appsWithNetworks()).toContain(app);
  });

  contract('a dyno cannot have two containers', async ({ create }) => {
    await create('serve');
    await expect(create('serve')).rejects.toThrow(/in use/);
  });

  contract('a started container answers at its address until it is stopped', async (given) => {
    const { runtime, probes, app, create, serving, signal } = given;
    const id = await create('serve');
    await runtime.start(id);
    await runtime.start(id);
    const address = await serving(id);
    const probe = { address, port: 5000, host: 'localhost', timeoutMs: 5000, signal };
    expect(await probes.probeHttp(probe)).toBe(200);
    expect(await runtime.list(app)).toMatchObject([{ running: true, address }]);
    await runtime.stop(id, 10_000);
    expect(await runtime.list(app)).toMatchObject([{ running: false, address: undefined }]);
    expect(await runtime.state(id)).toMatchObject({ running: false, exitCode: 143 });
    expect(await probes.acceptsConnections(address, 5000)).toBe(false);
  });

  contract('one that ignores the stop signal is killed', async ({ runtime, create, serving }) => {
    const id = await create('linger');
    await runtime.start(id);
    await serving(id);
    await runtime.stop(id, 1000);
    expect(await runtime.state(id)).toMatchObject({ running: false, exitCode: 137 });
  });

  contract('one that has ended keeps its exit code, and can be started again', async (given) => {
    const { runtime, create, signal } = given;
    const id = await create('exit');
    for (const _ of [1, 2]) {
      await runtime.start(id);
      await runtime.untilExit(id, signal);
      expect(await runtime.state(id)).toMatchObject({ running: false, exitCode: 3, outOfMemory: false });
    }
  });

  contract("a container's start, end and removal are announced in order", async (given) => {
    const { runtime, identity, create, signal } = given;
    const events = await runtime.events(signal);
    const id = await create('serve');
    await runtime.start(id);
    await runtime.remove(id);
    const seen = [];
    for await (const event of events) if (event.id === id && seen.push(event) === 3) break;
    expect(seen).toEqual(['started', 'ended', 'removed'].map((kind) => ({ ...identity(1), id, kind })));
  });

  contract('only a start fails on a container that is gone', async ({ runtime, create, signal }) => {
    const id = await create('serve');
    await Promise.all([runtime.remove(id), runtime.remove(id)]);
    await runtime.stop(id, 1000);
    await runtime.untilExit(id, signal);
    expect(await runtime.state(id)).toBeUndefined();
    await expect(runtime.start(id)).rejects.toThrow(/no such container/i);
  });

  contract('a wait for an exit can be given up', async ({ runtime, create }) => {
    const id = await create('serve');
    await runtime.start(id);
    const impatient = new AbortController();
    const waiting = runtime.untilExit(id, impatient.signal);
    impatient.abort(new Error('no more'));
    await expect(waiting).rejects.toThrow('no more');
  });
}
