import { confirm } from '../../commands/arguments.ts';
import type { Command, Uses } from '../../commands/command.ts';
import { FORMAT_FLAG, wantsJson } from '../../commands/formats.ts';
import { reportCommand } from '../../commands/report.ts';
import { setCommand } from '../../commands/set-command.ts';
import type { Networks } from './networks.ts';
import { NETWORK } from './settings.ts';

type Needs = Uses & { networks: Networks };

export const networkCommands: readonly Command<Needs>[] = [
  {
    name: 'network:create',
    about: 'Make a private network. Apps on it reach each other as <app>.<type>',
    access: 'admin',
    event: 'args',
    args: ['<network>'],
    run({ args: [name = ''], out }, { networks }) {
      networks.create(name);
      out.step(
        `Created ${name}. Put each app on it with: ${out.program} network:set <app> attach-post-create ${name}`,
      );
    },
  },
  setCommand(NETWORK, 'Put an app on networks, at once. No value takes it off them', {
    example: 'shop attach-post-create backend',
    changing: (_name, value, { networks }) => value.split(',').map((name) => networks.require(name)),
    around: async (app, change, call, { apps, networks, store }) => {
      if (!app) return change();
      await apps.withLock(app, call, async () => {
        const before = networks.of(app);
        change();
        await networks.update(app, before);
      });
      const port = store.releases.current(app)?.port ?? '$PORT';
      if (networks.of(app).length > 0)
        call.out
          .onStderr()
          .step(`Apps on ${networks.of(app).join(', ')} reach it at http://${app}.web:${port}`);
    },
  }),
  {
    name: 'network:list',
    about: 'List the networks',
    access: 'admin',
    event: 'none',
    flags: FORMAT_FLAG,
    run(call, { networks }) {
      if (wantsJson(call)) return call.out.json(networks.all());
      call.out.header('Networks');
      for (const name of networks.all()) call.out.line(name);
    },
  },
  {
    name: 'network:exists',
    about: 'Exit 0 if the network exists, and 1 if not',
    access: 'admin',
    event: 'none',
    args: ['<network>'],
    run: ({ args: [name = ''] }, { networks }) => networks.require(name),
  },
  {
    name: 'network:destroy',
    about: 'Remove a network that no app is on',
    access: 'admin',
    event: 'args',
    args: ['<network>'],
    flags: { force: { about: 'Do not ask for its name first' } },
    async run(call, { networks }) {
      const [name = ''] = call.args;
      networks.requireUnused(name);
      await confirm(call, `This removes the network ${name}.`, name, `network:destroy --force ${name}`);
      await networks.destroy(name);
      call.out.step(`Destroyed ${name}`);
    },
  },
  reportCommand({
    namespace: 'network',
    settings: NETWORK,
    about: "Show an app's networks",
    fields: {
      'private-url': {
        about: 'Where apps on those networks reach it',
        read(app, { networks, store }) {
          const port = store.releases.current(app)?.port;
          return port && networks.of(app).length > 0 ? `http://${app}.web:${port}` : undefined;
        },
      },
      'web-listeners': {
        about: 'The addresses that the proxy sends to',
        read: (app, { apps }) => apps.listenersOf(app).join(' '),
      },
    },
  }),
];
