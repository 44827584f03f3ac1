import { isIP } from 'node:net';
import { networkInterfaces } from 'node:os';
import type { Command, Uses } from '../../commands/command.ts';
import { FORMAT_FLAG, table, wantsJson } from '../../commands/formats.ts';
import { setCommand } from '../../commands/properties.ts';
import { reportCommand } from '../../commands/report.ts';
import { BerthError, shown } from '../../lib/errors.ts';
import type { ClusterNode } from '../../runtime/runtime.ts';
import type { Nodes } from './nodes.ts';

type Needs = Uses<'scheduling'> & { nodes: Nodes };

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
      out.step(
        'Let only the nodes reach each other on 2377/tcp, 7946/tcp, 7946/udp and 4789/udp. What passes between them is not encrypted',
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
    about: 'List the nodes, and what each runs',
    access: 'admin',
    event: 'none',
    flags: FORMAT_FLAG,
    async run(call, { nodes }) {
      const rows = (await nodes.all()).map((node) => ({
        id: node.id,
        name: node.name,
        address: node.address,
        state: stateOf(node),
        is_berth: node.isOwn,
        dynos: node.dynos,
      }));
      if (wantsJson(call)) return call.out.json(rows);
      call.out.header('Nodes');
      const cells = rows.map((row) => [
        `${row.name}${row.is_berth ? ' *' : ''}`,
        row.id,
        row.address,
        row.state,
        row.dynos.join(' '),
      ]);
      call.out.line(table([['Name', 'Id', 'Address', 'State', 'Runs'], ...cells]));
      call.out
        .onStderr()
        .step('* also has Berth, the proxy, the databases, and every app that is not in the cluster');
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
    'scheduler',
    'Move an app into the cluster with "selected swarm", or back with no value, dropping no request',
    {
      async around(app, change, call, { nodes, scheduling }) {
        if (call.args[1]?.trim().toLowerCase() === 'swarm') {
          await nodes.cluster.nodes();
          scheduling.requireRegistry(app);
        }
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
    about: 'Show where an app runs',
    fields: {
      'stays-here': {
        about: 'Why it runs on this server although swarm is selected',
        read: (app, { scheduling, store }) => scheduling.anchorOf(app, store.releases.current(app)),
      },
    },
  }),
  setCommand('scheduler-docker-local', "Change how an app's containers start. No value clears the property", {
    appliedBy: () => 'ps:restart',
  }),
  reportCommand({ namespace: 'scheduler-docker-local', about: "Show how an app's containers start" }),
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
