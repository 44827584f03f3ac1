import type { Command, Uses } from '../../commands/command.ts';
import { readSecret } from '../../commands/input.ts';
import { parseRegistry } from '../../fetch/registry.ts';
import { BerthError } from '../../lib/errors.ts';
import { checkCredentials } from '../../model/credentials.ts';

type Needs = Uses<'registries'>;

const GLOBAL_FLAG = { global: { about: 'For every app' } };

export const registryCommands: readonly Command<Needs>[] = [
  {
    name: 'registry:login',
    about:
      "Check and store a login for an image registry, for one app's pulls and builds or with no app for all",
    example: '--password-stdin shop registry.example.com ada < token.txt',
    access: 'admin',
    args: ['[<app>]', '<server>', '<user>', '[<password>]'],
    flags: { ...GLOBAL_FLAG, 'password-stdin': { about: 'Read the password from standard input' } },
    // As on Dokku, only the number of arguments tells.
    takesApp: (args, flags) => !flags.has('global') && args.length >= (flags.has('password-stdin') ? 3 : 4),
    async run(call, { registries, store }) {
      const [server = '', user = '', given] = call.args;
      if (call.flags.has('password-stdin') === (given !== undefined)) {
        throw new BerthError('Give the password once: as the last argument, or on standard input.', {
          advice: 'Pipe it into',
          command: 'registry:login --password-stdin [<app>] <server> <user>',
        });
      }
      const password = given ?? (await readSecret(call, 'The password'));
      const login = { host: parseRegistry(server), ...checkCredentials({ user, password }) };
      await registries.check(login, call);
      store.credentials.set(call.namedApp, 'registry', login);
      call.out.step(`Logged in to ${login.host} for ${call.namedApp ?? 'every app'}`);
    },
  },
  {
    name: 'registry:logout',
    event: 'args',
    about: "Forget an app's login for a registry, or with no app the server's",
    example: 'shop registry.example.com',
    access: 'admin',
    args: ['[<app>]', '<server>'],
    flags: GLOBAL_FLAG,
    takesApp: (args, flags) => !flags.has('global') && args.length >= 2,
    run({ args: [server = ''], namedApp, out }, { store }) {
      const host = parseRegistry(server);
      const wasThere = store.credentials.remove(namedApp, 'registry', host);
      out.step(
        `${wasThere ? 'Forgot the' : 'There is no'} login to ${host} for ${namedApp ?? 'the whole server'}`,
      );
    },
  },
];
