import { resolve } from 'node:path';
import type { Call, Command } from '../../commands/command.ts';
import { FORMAT_FLAG, table, wantsJson } from '../../commands/formats.ts';
import { EXIT } from '../../lib/errors.ts';
import { parseAbsolutePath } from '../../model/mounts.ts';
import { parseHostname } from '../../model/names.ts';
import { SETUP_PATH } from '../setup/first-setup.ts';

const DOKKU = { home: '/home/dokku', lib: '/var/lib/dokku' };
const INSTALLED_COMMAND = '/opt/berth/bin/berth';

export const serverCommands: readonly Command[] = [
  {
    name: 'doctor',
    about:
      'Check Docker, BuildKit, ports, DNS, disk, certificates, keys, apps, repositories and databases, or only those named, and say how to mend each. Exit 1 if one fails',
    access: 'admin',
    event: 'none',
    args: ['[<check>]...'],
    flags: FORMAT_FLAG,
    async run(call, { doctor }) {
      const json = wantsJson(call);
      const findings = (await doctor.examine(call.args, call.signal)).map(
        ({ advice, command, ...finding }) => ({
          ...finding,
          fix: command ? `${advice}: ${call.out.program} ${command}` : (advice ?? null),
        }),
      );
      const rows = findings.flatMap(({ status, check, message, fix }) => [
        [status === 'ok' ? status : status.toUpperCase(), check, message],
        ...(fix ? [['', '', fix]] : []),
      ]);
      if (json) call.out.json(findings);
      else if (rows.length > 0) call.out.line(table(rows));
      return findings.some(({ status }) => status === 'fail') ? EXIT.failure : 0;
    },
  },
  {
    name: 'import:dokku',
    about:
      "Bring over Dokku's apps, repositories, config, domains, scale and keys, and list what was left. It deploys nothing",
    access: 'admin',
    event: 'args',
    args: ['[<home>]'],
    flags: {
      'lib-dir': { about: `A copy of ${DOKKU.lib}, if <home> is a copy of ${DOKKU.home}`, value: '<dir>' },
    },
    async run(call, { dokkuImports }) {
      const { out, flags } = call;
      const home = serverPath(call, call.args[0] ?? DOKKU.home);
      const lib = flags.get('lib-dir') ?? (home === DOKKU.home ? DOKKU.lib : undefined);
      const { apps, keys, left, failed } = await dokkuImports.run(home, lib && serverPath(call, lib), call);
      if (keys.length > 0) out.step(`Imported the keys ${keys.join(' ')}, as administrators`);
      out.header('Left behind');
      void out.detail(table([...left, ['all', 'databases, the files in storage, plugins and built images']]));
      if (apps.length > 0)
        out.step(
          `Nothing runs yet. Once the apps have what they need, build and start them with: ${out.program} ps:rebuild --all`,
        );
      return failed.length > 0 ? EXIT.failure : 0;
    },
  },
  {
    name: 'setup:link',
    about: 'Print a link, good for one use within an hour, to the page that takes the first key',
    access: 'socket',
    args: ['[<address>]'],
    run({ args: [address], out }, { domains, edge, firstSetup }) {
      const host = address === undefined ? domains.main() : parseHostname(address);
      out.line(
        `http://${host}${edge.httpPort === 80 ? '' : `:${edge.httpPort}`}${SETUP_PATH}#${firstSetup.newToken()}`,
      );
    },
  },
  {
    name: 'server:id',
    about: "Print the id in the labels of this server's containers",
    access: 'socket',
    event: 'none',
    hidden: true,
    run: ({ out }, { store }) => out.line(store.settings.installationId()),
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

function serverPath({ session: { caller } }: Call, path: string): string {
  return parseAbsolutePath(
    caller.via === 'socket' ? resolve(caller.cwd, path) : path,
    'a directory on the server',
  );
}
