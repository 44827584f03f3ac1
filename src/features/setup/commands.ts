import type { Command, Uses } from '../../commands/command.ts';
import { parseHostname } from '../../model/names.ts';
import type { Domains } from '../domains/index.ts';
import { type FirstSetup, SETUP_PATH } from './first-setup.ts';

type Needs = Uses<'proxy'> & { domains: Domains; firstSetup: FirstSetup };

const INSTALLED_COMMAND = '/opt/berth/bin/berth';

export const setupCommands: readonly Command<Needs>[] = [
  {
    name: 'setup:link',
    about: 'Print a link, good for one use within an hour, to the page that takes the first key',
    access: 'socket',
    args: ['[<address>]'],
    run({ args: [address], out }, { domains, proxy, firstSetup }) {
      const host = address === undefined ? domains.main() : parseHostname(address);
      out.line(
        `http://${host}${proxy.httpPort === 80 ? '' : `:${proxy.httpPort}`}${SETUP_PATH}#${firstSetup.newToken()}`,
      );
    },
  },
  {
    name: 'server:id',
    about: "Print the id in the labels of this server's containers",
    access: 'socket',
    event: 'none',
    hidden: true,
    run: ({ out }, { store }) => out.line(store.server.installationId()),
  },
  {
    name: 'sshd:keys',
    about: "Print a key's line for the system's sshd, if it may log in",
    access: 'socket',
    event: 'none',
    hidden: true,
    args: ['<fingerprint>'],
    run({ args: [fingerprint = ''], out }, { store }) {
      const key = store.keys.withFingerprint(fingerprint);
      if (key)
        out.line(
          `restrict,pty,command="exec ${INSTALLED_COMMAND} sshd:relay ${key.fingerprint}" ${key.line}`,
        );
    },
  },
];
