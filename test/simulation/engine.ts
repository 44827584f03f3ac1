// Docker in memory. It passes the same contract as the real runtime: see test/support/runtime-contract.ts.
import { EventEmitter, on, once } from 'node:events';
import { BerthError } from '../../src/lib/errors.ts';

/**
 * Each call takes effect after one random delay, and is answered after another, which is where races come from.
 * `programOf(spec)` says what a container does: `{ listensAfterMs, status, answersAfterMs(path), exitsAfterMs, exitCode, stopsAfterMs }`.
 */
export class SimulatedEngine {
  containers = new Map();
  networks = new Set();
  isUp = true;
  upAt = Number.NEGATIVE_INFINITY;
  /** What the daemon is waiting for. */
  news = new EventEmitter().setMaxListeners(0);
  made = 0;

  constructor(clock, random, { programOf, beforeStop = () => {}, afterStart = () => {} }) {
    Object.assign(this, { clock, random, programOf, beforeStop, afterStart });
  }

  images = {
    find: (id) =>
      this.call(() => ({
        ...{ id, entrypoint: [], command: ['serve'], env: new Map(), tcpPorts: [], volumes: [] },
        ...{ workingDir: '/', user: '', labels: new Map(), digests: [] },
      })),
    release: () => this.call(() => {}),
  };

  create = (spec) =>
    this.call(() => {
      const id = `container-${++this.made}`;
      const name = `${spec.app}.${spec.type}.${spec.index}.${spec.rollout}`;
      if ([...this.containers.values()].some((each) => each.name === name))
        throw new BerthError(`The name ${name} is in use`);
      this.networks.add(spec.app);
      this.containers.set(id, { id, name, spec, running: false, exitCode: 0 });
      return id;
    });

  hasFile = () => this.call(() => true);

  start = (id) =>
    this.call(() => {
      const container = this.containers.get(id);
      if (!container) throw new BerthError('No such container');
      if (container.running) return;
      const program = this.programOf(container.spec);
      const address = this.freeAddress();
      Object.assign(container, { running: true, exitCode: 0, address, program, startedAt: this.clock.now });
      Object.assign(container, { hasAnswered: false, isHung: false });
      if (program.exitsAfterMs !== undefined)
        container.exit = this.clock.after(program.exitsAfterMs, () => this.end(container, program.exitCode));
      this.announce(container, 'started');
      this.afterStart(container);
    });

  async stop(id, graceMs) {
    await this.call(() => {
      const container = this.containers.get(id);
      if (!container?.running) return;
      this.beforeStop(container);
      const { startedAt, program } = container;
      const ms = program.stopsAfterMs ?? 0;
      this.clock.after(Math.min(ms, graceMs), () => {
        if (container.startedAt === startedAt) this.end(container, ms > graceMs ? 137 : 143);
      });
    });
    await this.untilExit(id);
  }

  remove = (id) =>
    this.call(() => {
      const container = this.containers.get(id);
      if (!container) return;
      if (container.running) this.beforeStop(container);
      this.end(container, 137);
      this.containers.delete(id);
      this.announce(container, 'removed');
    });

  async untilExit(id, signal) {
    if (this.containers.get(id)?.running)
      await once(this.news, id, { signal }).catch(() => signal.throwIfAborted());
    await this.call(() => {});
  }

  list = (app) =>
    this.call(() =>
      [...this.containers.values()]
        .filter(({ spec }) => (app ?? spec.app) === spec.app)
        .map((each) => ({ ...identityOf(each), running: each.running, address: each.address, volumes: [] })),
    );

  state = (id) =>
    this.call(() => {
      const { running, address, exitCode } = this.containers.get(id) ?? {};
      return running === undefined ? undefined : { running, address, exitCode, outOfMemory: false };
    });

  listeners = async () => [];

  usage = async () => ({ cpuMs: 0, memoryBytes: 0 });

  async *logs(id, { follow, signal }) {
    if (follow) await this.untilExit(id, signal);
    yield* [];
  }

  async events(signal) {
    const stream = await this.call(() => on(this.news, 'event', { signal, close: ['gone'] }));
    return (async function* () {
      for await (const [event] of stream) yield event;
    })();
  }

  appsWithNetworks = () => this.call(() => [...this.networks]);

  removeNetwork = (app) => this.call(() => void this.networks.delete(app));

  /** In place of the module that asks containers over the network. */
  probes = {
    acceptsConnections: (address) => this.ask(address).then((status) => status !== undefined),
    probeHttp: ({ address, path, timeoutMs }) => {
      const container = [...this.containers.values()].find((each) => each.address === address);
      const { isHung, program } = container ?? {};
      const delayMs = isHung ? Number.POSITIVE_INFINITY : (program?.answersAfterMs?.(path) ?? 0);
      const after = (ms) => new Promise((resolve) => this.clock.after(ms, resolve, true));
      if (delayMs > timeoutMs) return after(timeoutMs).then(() => 'silent');
      return (delayMs ? after(delayMs) : Promise.resolve())
        .then(() => this.ask(address))
        .then((status) => status ?? 'closed');
    },
    fetchPage: async ({ address }) => ({
      status: (await this.ask(address)) ?? (await Promise.reject(new Error('connection refused'))),
      body: '',
    }),
  };

  end(container, exitCode) {
    if (!container.running) return;
    this.clock.cancel(container.exit);
    Object.assign(container, { running: false, address: undefined, exitCode, endedAt: this.clock.now });
    this.announce(container, 'ended');
    this.news.emit(container.id);
  }

  /** Every container ends, as in a restart of Docker. */
  goDown(ms) {
    if (!this.isUp) return;
    this.isUp = false;
    for (const container of this.containers.values()) this.end(container, 255);
    this.news.emit('gone');
    this.clock.after(ms, () => {
      this.isUp = true;
    });
    this.upAt = this.clock.now + ms;
  }

  /** For when the daemon is killed. Calls that it has sent still take effect. */
  hangUp() {
    this.news = new EventEmitter().setMaxListeners(0);
  }

  async call(act) {
    const { news } = this;
    const delayMs = () => (this.random.chance(0.03) ? this.random.upTo(150) : this.random.upTo(10));
    return new Promise((resolve, reject) => {
      this.clock.after(delayMs(), () => {
        const answer = (settle, value) =>
          news === this.news && this.clock.after(delayMs(), () => settle(value), true);
        try {
          if (!this.isUp) throw new BerthError('Docker does not answer.');
          answer(resolve, act());
        } catch (error) {
          answer(reject, error);
        }
      });
    });
  }

  /** Resolves to the status that the container there answers with, if it listens. */
  ask(address) {
    const container = [...this.containers.values()].find((each) => each.address === address);
    const isListening = container && this.clock.now - container.startedAt >= container.program.listensAfterMs;
    const status = isListening ? (container.program.status ?? 200) : undefined;
    if (status < 500) container.hasAnswered = true;
    return new Promise((resolve) => this.clock.after(this.random.upTo(10), () => resolve(status), true));
  }

  announce(container, kind) {
    this.news.emit('event', { ...identityOf(container), kind });
  }

  /** Like Docker, it gives out the lowest, so an address that was one container's is soon another's. */
  freeAddress() {
    const taken = new Set([...this.containers.values()].map(({ address }) => address));
    for (let last = 2; ; last++) if (!taken.has(`10.0.0.${last}`)) return `10.0.0.${last}`;
  }
}

function identityOf({ id, spec: { app, rollout, type, index } }) {
  return { id, app, rollout, type, index };
}
