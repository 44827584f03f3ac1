import { readFileSync, writeFileSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { pipeline } from 'node:stream';
import { scratchDir } from './berth.ts';
import { docker, lines, PROJECT } from './engine.ts';
import { eventually, run, start, succeed } from './processes.ts';

export const MANAGER = '10.251.0.1';
/** On each node's own loopback, where Docker asks for no TLS. */
export const REGISTRY = { host: '127.0.0.1:5066', user: 'ci', password: 'cluster-password' };

const BRIDGE = 'cluster0';
const TO_REGISTRY = `const net = require('net');
net.createServer((client) => require('stream').pipeline(client, net.connect(5066, '${MANAGER}'), client, () => {})).listen(5066, '127.0.0.1');
process.stdin.on('end', () => process.exit()).resume();`;

const ip = (line) => succeed(run('ip', line.split(' ')));

/** Another real engine, in namespaces of its own, on a cable to the bridge. */
class Worker {
  dir = scratchDir();
  holder;
  engine;

  constructor(public index) {}

  get name() {
    return `node${this.index}`;
  }

  get address() {
    return `10.251.0.${this.index + 1}`;
  }

  inside(...words) {
    return [
      'nsenter',
      ['--target', `${this.holder.child.pid}`, '--net', '--mount', '--uts', ...words],
    ] as const;
  }

  docker(...args) {
    return run('docker', ['--host', `unix://${this.dir}/docker.sock`, ...args]);
  }

  async start() {
    // Its /run is its own too, so that the engine's socket can be where a real node has it.
    const socket = `mount -t tmpfs tmpfs /run && ln -s ${this.dir}/docker.sock /run/docker.sock`;
    const script = `${socket} && hostname ${this.name} && echo apart && exec node -e "$1"`;
    this.holder = start(
      join(PROJECT, 'scripts/lib/isolated'),
      ['unshare', '--uts', 'sh', '-c', script, '-', TO_REGISTRY],
      { keepStdin: true },
    );
    await this.holder.until(/apart/);
    await ip(`link add ${this.name} type veth peer name eth0 netns ${this.holder.child.pid}`);
    await ip(`link set ${this.name} master ${BRIDGE} up`);
    for (const line of [`address add ${this.address}/24 dev eth0`, 'link set eth0 up'])
      await succeed(run(...this.inside('ip', ...line.split(' '))));
    await this.startEngine();
    return this;
  }

  async startEngine() {
    this.engine = start(...this.inside(join(PROJECT, 'scripts/lib/private-engine'), this.dir));
    await eventually(() => succeed(this.docker('version')), 90_000);
  }

  plug(isIn) {
    return ip(`link set ${this.name} ${isIn ? 'up' : 'down'}`);
  }

  /** As a loss of power would: nothing is said to anyone, and its containers end. */
  async kill() {
    const ids = (await succeed(this.docker('ps', '--quiet'))).split('\n').filter(Boolean);
    const pids = await Promise.all(
      ids.map((id) => succeed(this.docker('inspect', '--format', '{{.State.Pid}}', id))),
    );
    await this.plug(false);
    for (const pid of [readFileSync(join(this.dir, 'docker.pid'), 'utf8'), ...pids])
      process.kill(Number(pid), 'SIGKILL');
    await eventually(() => {
      if (this.engine.child.signalCode === null) throw new Error('the engine still runs');
    });
  }

  async stop() {
    // Only a running engine clears away what a killed one has left.
    if (this.engine.child.signalCode) await this.startEngine();
    await this.docker('swarm', 'leave', '--force');
    this.engine.child.kill();
    await this.engine.done;
    this.holder.child.stdin.end();
    await this.holder.done;
  }
}

/** Two more engines and a registry beside the tests' own, all joined to Berth's cluster. */
export async function startCluster(berth) {
  await ip(`link add ${BRIDGE} type bridge`);
  await ip(`address add ${MANAGER}/24 dev ${BRIDGE}`);
  await ip(`link set ${BRIDGE} up`);
  // Docker has the kernel drop what a bridge passes on.
  await succeed(
    run('iptables', [
      '--insert',
      'FORWARD',
      '--in-interface',
      BRIDGE,
      '--out-interface',
      BRIDGE,
      '--jump',
      'ACCEPT',
    ]),
  );
  const dir = scratchDir();
  await succeed(run('htpasswd', ['-Bbc', join(dir, 'users'), REGISTRY.user, REGISTRY.password]));
  const auth = { htpasswd: { realm: 'test', path: join(dir, 'users') } };
  writeFileSync(
    join(dir, 'config.yml'),
    JSON.stringify({
      version: 0.1,
      storage: { filesystem: { rootdirectory: dir } },
      http: { addr: REGISTRY.host },
      auth,
    }),
  );
  const registry = start('docker-registry', ['serve', join(dir, 'config.yml')]);
  const door = createServer((client) =>
    pipeline(client, connect(5066, '127.0.0.1'), client, () => {}),
  ).listen(5066, MANAGER);
  const workers = await Promise.all([1, 2].map((index) => new Worker(index).start()));
  await registry.until('listening on');

  await berth.ok(`cluster:init ${MANAGER}`);
  const [, ...joining] = (await berth.ok('cluster:join-command')).split(' ');
  for (const worker of workers) await succeed(worker.docker(...joining));
  return {
    workers,
    async stop() {
      await Promise.all(workers.map((worker) => worker.stop()));
      await docker('swarm', 'leave', '--force');
      registry.child.kill();
      door.close();
      await ip(`link delete ${BRIDGE}`);
    },
  };
}

export async function useRegistry(berth) {
  await berth.ok(`registry:set --global server ${REGISTRY.host}`);
  await berth.ok(`registry:login --password-stdin ${REGISTRY.host} ${REGISTRY.user}`, {
    input: REGISTRY.password,
  });
}

/** The names of the nodes that are up, each with the app's dynos there. */
export async function spreadOf(berth, app) {
  const nodes = (await berth.json('cluster:nodes')).filter(({ state }) => state !== 'down');
  return Object.fromEntries(
    nodes.map(({ name, is_berth, dynos }) => [
      is_berth ? 'own' : name,
      dynos.filter((dyno) => dyno.startsWith(`${app}/`)),
    ]),
  );
}

/** Each of the app's services, as its name and its count, such as "shop-web-1a2b 3/3". */
export async function servicesOf(app) {
  const format = ['--format', '{{.Name}} {{.Replicas}}'];
  return lines(await docker('service', 'ls', '--filter', `label=berth.app=${app}`, ...format));
}

/** How many of its web replicas the proxy routes to. */
export async function listenersOf(berth, app) {
  return (await berth.ok(`network:report ${app} --network-web-listeners`)).split(' ').length;
}

const RELAY = `const net = require('net');
net.createServer((client) => require('stream').pipeline(client, net.connect(3000, process.argv[1]), client, () => {})).listen(3000);`;

/**
 * Turns an app's containers into what Berth ran before it had a gateway: for each a service of one task that is never
 * restarted, and a relay at the container's address. The daemon has to be stopped.
 */
export async function turnIntoRelays(berth, app) {
  await docker('network', 'create', '--driver', 'overlay', '--attachable', `old-${app}`);
  for (const { Id, Image, Name, Config, NetworkSettings } of JSON.parse(
    await docker('inspect', ...(await berth.containers(app))),
  )) {
    const service = `${app}-web-${Config.Labels['berth.index']}-old`;
    const labels = Object.entries(Config.Labels).flatMap(([key, value]) => ['--label', `${key}=${value}`]);
    const [[network, { IPAddress }]] = Object.entries<any>(NetworkSettings.Networks);
    await docker('rm', '--force', Id);
    await docker(
      ...['service', 'create', '--detach', '--name', service, ...labels, '--init', '--env', 'PORT=3000'],
      ...['--restart-condition', 'none', '--endpoint-mode', 'dnsrr', '--constraint', 'node.role==manager'],
      ...['--network', `old-${app}`, '--no-resolve-image', Image],
    );
    const relay = await docker(
      ...['run', '--detach', '--name', Name.slice(1), ...labels, '--label', `berth.service=${service}`],
      ...['--network', network, '--ip', IPAddress, Image, 'node', '-e', RELAY, service],
    );
    await docker('network', 'connect', `old-${app}`, relay);
    await eventually(
      () => succeed(run('curl', ['--silent', '--max-time', '2', `${IPAddress}:3000`])),
      60_000,
    );
  }
}
