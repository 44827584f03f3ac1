import { resolve } from 'node:path';
import type { Call, Command } from '../../commands/command.ts';
import { table } from '../../commands/formats.ts';
import { EXIT } from '../../lib/errors.ts';
import { parseAbsolutePath } from '../../model/mounts.ts';
import type { ImportNeeds } from './imports.ts';

const DOKKU = { home: '/home/dokku', lib: '/var/lib/dokku' };

export const importCommands: readonly Command<ImportNeeds>[] = [
  {
    name: 'import:dokku',
    about:
      "Bring over Dokku's apps, repositories, config, domains, settings, mounts and keys, and list what was left. It deploys nothing",
    access: 'admin',
    event: 'args',
    args: ['[<home>]'],
    flags: {
      'lib-dir': { about: `A copy of ${DOKKU.lib}, if <home> is a copy of ${DOKKU.home}`, value: '<dir>' },
    },
    async run(call, parts) {
      // Few servers ever run this, so its code is loaded only now.
      const { DokkuImports } = await import('./imports.ts');
      const { out, flags } = call;
      const home = serverPath(call, call.args[0] ?? DOKKU.home);
      const lib = flags.get('lib-dir') ?? (home === DOKKU.home ? DOKKU.lib : undefined);
      const { apps, keys, left, failed } = await new DokkuImports(parts).run(
        home,
        lib && serverPath(call, lib),
        call,
      );
      if (keys.length > 0) out.step(`Imported the keys ${keys.join(' ')}, as administrators`);
      out.header('Left behind');
      void out.detail(table([...left, ['all', 'databases, plugins and built images']]));
      if (apps.length > 0)
        out.step(
          `Nothing runs yet. Once the apps have what they need, build and start them with: ${out.program} ps:rebuild --all`,
        );
      return failed.length > 0 ? EXIT.failure : 0;
    },
  },
];

function serverPath({ session: { caller } }: Call, path: string): string {
  return parseAbsolutePath(
    caller.via === 'socket' ? resolve(caller.cwd, path) : path,
    'a directory on the server',
  );
}
