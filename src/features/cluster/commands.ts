import { isIP } from 'node:net';
import { networkInterfaces } from 'node:os';
import type { Command, Uses } from '../../commands/command.ts';
import { FORMAT_FLAG, table, wantsJson } from '../../commands/formats.ts';
import { reportCommand } from '../../commands/report.ts';
import { setCommand } from '../../commands/set-command.ts';
import { BerthError, shown } from '../../lib/errors.ts';
import type { Nodes } from './nodes.ts';
import type { ClusterRepairs } from './repairs.ts';
import type { Scheduling } from './scheduling.ts';
import { REGISTRY, SCHEDULER } from './settings.ts';
import type { SwarmRuntime } from './swarm/swarm-runtime.ts';
import type { ClusterNode } from './swarm/types.ts';

type Needs = Uses & {
  swarm: SwarmRuntime;
  scheduling: Scheduling;
  nodes: Nodes;
  clusterRepairs: ClusterRepairs;
};

const NO_IPSEC = "this server's kernel has no IPsec (ESP with AES-GCM)";
const ON_A_NODE = { access: 'admin', event: 'args', args: ['<node>'] } as const;

export const clusterCommands: readonly Command<Needs>[] = [
  {
    name: 'cluster:init',
    about:
      'Make this server the manager of a Docker Swarm. Give the address at which the other nodes reach it, best a private one',
    access: 'admin',
    event: 'args',
    args: ['[<address>]'],
    async run({ args: [given], out }, { nodes }) {
      const own = await nodes.cluster.ownNode();
      if (!own) await nodes.cluster.init(requireOwnAddress(given));
      out.step(
        own
          ? `This server manages a cluster already, at ${own.address}`
          : `This server now manages a cluster, at ${given}`,
      );
      const ports = 'Let only the nodes reach each other on 2377/tcp, 7946/tcp, 7946/udp and 4789/udp';
      out.step(
        (await nodes.cluster.canEncrypt())
          ? `${ports}, and with ESP (IP protocol 50), which encrypts what passes between them`
          : `${ports}. What passes between them is not encrypted, since ${NO_IPSEC}`,
      );
      out.step(`Add a node with: ${out.program} cluster:join-command`);
    },
  },
  {
    name: 'cluster:join-command',
    about:
      "Print the command that adds a server with Docker to the cluster. Whoever has it can get apps' config",
    access: 'admin',
    flags: { rotate: { about: 'Make earlier ones stop working' } },
    async run({ flags, out }, { nodes }) {
      const command = await nodes.cluster.joinCommand(flags.has('rotate'));
      out.onStderr().step('Run this on the new server, as root:');
      out.line(command);
    },
  },
  {
    name: 'cluster:nodes',
    about: 'List the nodes, what each runs, and whether its traffic is encrypted',
    access: 'admin',
    event: 'none',
    flags: FORMAT_FLAG,
    async run(call, { nodes, swarm }) {
      const rows = (await nodes.all()).map((node) => ({
        id: node.id,
        name: node.name,
        address: node.address,
        state: stateOf(node),
        is_berth: node.isOwn,
        encrypted: node.isEncrypted,
        dynos: node.dynos,
      }));
      if (wantsJson(call)) return call.out.json(rows);
      call.out.header('Nodes');
      const cells = rows.map((row) => [
        `${row.name}${row.is_berth ? ' *' : ''}`,
        row.id,
        row.address,
        row.state,
        row.encrypted ? 'yes' : 'no',
        row.dynos.join(' '),
      ]);
      call.out.line(table([['Name', 'Id', 'Address', 'State', 'Encrypted', 'Runs'], ...cells]));
      const notes = call.out.onStderr();
      const [plain] = await swarm.plainApps();
      notes.step('* also has Berth, the proxy, the databases, and every app that is not in the cluster');
      if (!(await nodes.cluster.canEncrypt()))
        notes.step(`Traffic between nodes is not encrypted, since ${NO_IPSEC}. Keep it on a private network`);
      else if (plain)
        notes.step(
          `To encrypt the traffic of ${plain}, let ESP (IP protocol 50) pass between the nodes, and run: ${notes.program} scheduler:set ${plain} encrypt true`,
        );
    },
  },
  {
    name: 'cluster:prune',
    about: "Remove apps' old images from the other nodes now, as Berth does every hour",
    access: 'admin',
    async run(call, { clusterRepairs }) {
      const results = await clusterRepairs.prune(call);
      for (const [node, problem] of results) if (!problem) call.out.step(`Pruned ${node}`);
      if (results.length === 0) call.out.step('No other node that takes work has been given an image');
      const failed = results.flatMap(([node, problem]) =>
        problem ? `${node} was not pruned: ${problem}` : [],
      );
      if (failed.length > 0)
        throw new BerthError(failed.join('\n'), { advice: 'There, run "docker image prune --all" instead.' });
    },
  },
  {
    name: 'cluster:drain',
    about: 'Move every replica off a node, dropping no request, and put no more there',
    ...ON_A_NODE,
    async run(call, { nodes }) {
      const node = await nodes.require(call.args[0] ?? '');
      await nodes.drain(node, call);
      call.out.step(
        `${node.name} is drained. To use it again: ${call.out.program} cluster:activate ${node.name}`,
      );
    },
  },
  {
    name: 'cluster:activate',
    about: 'Use a drained node again. Replicas move there as apps are deployed or restarted',
    ...ON_A_NODE,
    async run({ args: [named = ''], out }, { nodes }) {
      const { id, name } = await nodes.require(named);
      await nodes.cluster.setAvailability(id, 'active');
      out.step(`${name} takes replicas again`);
    },
  },
  {
    name: 'cluster:remove',
    about: 'Forget a node that is drained or down',
    ...ON_A_NODE,
    async run({ args: [named = ''], out }, { nodes }) {
      const node = await nodes.require(named);
      if (node.isOwn)
        throw new BerthError(`Berth itself runs on ${node.name}.`, {
          advice: 'To keep replicas off it',
          command: `cluster:drain ${node.name}`,
        });
      if (node.isUp && node.availability !== 'drain')
        throw new BerthError(`${node.name} is in use.`, {
          advice: 'First run',
          command: `cluster:drain ${node.name}`,
        });
      await nodes.cluster.removeNode(node.id);
      out.step(`Removed ${node.name}. There, run: docker swarm leave`);
    },
  },
  setCommand(
    SCHEDULER,
    'Move an app into the cluster with "selected swarm", or back with no value, dropping no request',
    {
      example: 'shop selected swarm',
      async around(app, change, call, { nodes, scheduling }) {
        if (call.args[1]?.trim().toLowerCase() === 'swarm') {
          await nodes.cluster.nodes();
          scheduling.requireRegistry(app);
        }
        const wantsEncryption =
          call.args[0]?.trim().toLowerCase() === 'encrypt' && call.args[1]?.trim().toLowerCase() === 'true';
        if (wantsEncryption && !(await nodes.cluster.canEncrypt()))
          throw new BerthError(`Traffic between nodes cannot be encrypted, since ${NO_IPSEC}.`, {
            advice: "Boot the distribution's own kernel, or put WireGuard or the like underneath.",
          });
        if (!app) {
          change();
          return call.out.step(
            `Each app moves at its next deploy or restart. To restart them all: ${call.out.program} ps:restart --all`,
          );
        }
        const release = await nodes.select(app, change, call);
        if (release) call.out.step(`v${release.number} is live`);
      },
    },
  ),
  reportCommand({
    namespace: 'scheduler',
    settings: SCHEDULER,
    about: 'Show where an app runs',
    fields: {
      'stays-here': {
        about: 'Why it runs on this server although swarm is selected',
        read: (app, { scheduling, store }) => scheduling.whyLocal(app, store.releases.current(app)),
      },
    },
  }),
  setCommand(REGISTRY, 'Name the registry through which images reach the nodes of a cluster', {
    example: '--global server registry.example.com',
  }),
  reportCommand({
    namespace: 'registry',
    settings: REGISTRY,
    about: "Show the registry that an app's images go through",
  }),
];

function stateOf({ isUp, availability }: ClusterNode): string {
  return isUp ? { active: 'ready', pause: 'draining', drain: 'drained' }[availability] : 'down';
}

function requireOwnAddress(given: string | undefined): string {
  const usable = Object.entries(networkInterfaces()).flatMap(([name, addresses = []]) =>
    /^(?:docker|br-|veth)/.test(name)
      ? []
      : addresses
          .filter(({ internal, address }) => !internal && !address.startsWith('fe80'))
          .map(({ address }) => address),
  );
  if (given && isIP(given) && usable.includes(given)) return given;
  throw new BerthError(
    `${given ? `${shown(given)} is not an address of this server` : 'Name the address at which the other nodes reach this server'}. It has ${usable.join(', ') || 'none'}.`,
    {
      advice: 'Best give a private one to',
      command: 'cluster:init <address>',
    },
  );
}
