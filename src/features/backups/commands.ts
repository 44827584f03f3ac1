import type { Command, Uses } from '../../commands/command.ts';
import { pipedInput, requirePipedOutput } from '../../commands/input.ts';
import { MIB } from '../../lib/amounts.ts';
import { EXIT, messageOf } from '../../lib/errors.ts';
import type { Dumps } from '../databases/index.ts';
import type { Backups } from './backups.ts';
import { noteBackup } from './check.ts';
import type { Restores } from './restores.ts';

type Needs = Uses<'domains'> & { backups: Backups; dumps: Dumps; restores: Restores };

export const backupCommands: readonly Command<Needs>[] = [
  {
    name: 'backup:create',
    about:
      'Write one tar of all apps, with their code, images, storage, databases, keys and certificates, while they run. It holds every secret. Exit 1 if a database could not be dumped',
    access: 'admin',
    async run(call, { backups, store }) {
      const { session } = call;
      requirePipedOutput(call, 'A backup', 'backup:create > backup.tar');
      const out = call.out.onStderr();
      let bytes = 0;
      const write = (chunk: Buffer): Promise<void> => {
        bytes += chunk.length;
        return session.write('stdout', chunk);
      };
      const { apps, failures } = await backups.create(write, { ...call, out }).catch((error) => {
        if (!call.signal.aborted) noteBackup(store, messageOf(error));
        throw error;
      });
      noteBackup(store, failures[0]);
      out.step(`Backed up ${apps} ${apps === 1 ? 'app' : 'apps'} in ${Math.ceil(bytes / MIB)} MB`);
      for (const failure of failures) out.warn(failure);
      if (failures.length === 0) return 0;
      out.warn(
        `Keep this backup and the one before it. See what to mend with: ${out.program} doctor databases`,
      );
      return EXIT.failure;
    },
  },
  {
    name: 'backup:restore',
    about:
      'Bring back every app from a backup on standard input, onto a server that has none. Exit 1 if one does not come up',
    access: 'admin',
    flags: { check: { about: 'Only check that the backup is whole, which any server can' } },
    async run(call, { restores, domains, dumps }) {
      const { out, flags } = call;
      const archive = pipedInput(call, 'The backup').iterator({ destroyOnReturn: false });
      const { apps, unloaded, isComplete } = await restores.run(
        archive,
        { onlyChecks: flags.has('check') },
        call,
      );
      if (flags.has('check')) {
        out.step(`It holds ${apps.join(' ') || 'no apps'}`);
        return isComplete ? 0 : EXIT.failure;
      }
      out.step('Starting the apps');
      const down = await restores.untilRunning(apps, call.signal);
      for (const app of apps) {
        if (down.includes(app))
          out.warn(
            `${app} is restored, but does not work. See why with: ${out.program} ps:restart --no-fetch ${app}`,
          );
        else void out.detail([app, ...domains.urlsOf(app)].join(' '));
      }
      for (const database of unloaded) {
        const { kind, name } = database;
        out.warn(
          (await dumps.all(database)).length > 0
            ? `${name} has no data, only its dump. Try that again with: ${out.program} ${kind}:backup-restore ${name} latest --force`
            : `${name} has no data. Load a dump from elsewhere with: ${out.program} ${kind}:import ${name} --force < <file>`,
        );
      }
      out.step(
        "Restored. Berth's own SSH port now has the old server's host key. Point your domains at this server",
      );
      return down.length + unloaded.length > 0 ? EXIT.failure : 0;
    },
  },
];
