import type { Command } from '../../commands/command.ts';
import { table } from '../../commands/formats.ts';
import { BerthError, shown } from '../../lib/errors.ts';

/** Dokku's plugins that Berth needs none of, each with the help on what does its work here. */
const BUILT_IN = new Map(
  Object.entries({
    acl: 'access',
    'global-cert': 'certs:add',
    'http-auth': 'http-auth',
    letsencrypt: 'letsencrypt',
    maintenance: 'maintenance',
    mariadb: 'mariadb',
    mongo: 'mongo',
    mysql: 'mysql',
    postgres: 'postgres',
    redirect: 'redirect',
    redis: 'redis',
    registry: 'registry',
  }),
);
const IGNORED = { about: 'Changes nothing' };

export const pluginCommands: readonly Command[] = [
  {
    name: 'plugin:install',
    aliases: ['plugin:update', 'plugin:enable', 'plugin:installed', 'plugin:install-dependencies'],
    about: "Exit 0 if Berth has that plugin of Dokku's built in, and 1 if not. Nothing is installed",
    example: 'postgres',
    access: 'anyone',
    args: ['[<url>|<name>]', '[<name>]'],
    flags: {
      core: IGNORED,
      committish: { ...IGNORED, value: '<ref>' },
      name: { ...IGNORED, value: '<name>' },
      'skip-install-trigger': IGNORED,
    },
    run({ args: [given], out }) {
      if (given === undefined) return out.step('All that Berth has is built in, and is updated with it');
      // The rest of a URL may hold a login.
      const name = (/([^/:]*?)(?:\.git)?\/?$/.exec(given.slice(-200))?.[1] ?? '')
        .toLowerCase()
        .replace(/^dokku-/, '');
      const topic = BUILT_IN.get(name);
      if (topic)
        return out.step(
          `${name} is built in, so there is nothing to install. See: ${out.program} help ${topic}`,
        );
      throw new BerthError(`Berth has no plugins, and ${shown(name)} is not among what it has built in.`, {
        advice: 'A service can run as an app of its own, from git:from-image. See what is built in with',
        command: 'plugin:list',
      });
    },
  },
  {
    name: 'plugin:list',
    aliases: ['plugin'],
    about: "List Dokku's plugins that Berth has built in",
    access: 'anyone',
    run: ({ out }) =>
      out.line(table([...BUILT_IN].map(([name, topic]) => [name, 'built in', `help ${topic}`]))),
  },
];
