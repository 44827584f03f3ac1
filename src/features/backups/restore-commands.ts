import type { Call, Command, Uses } from '../../commands/command.ts';
import { pipedInput } from '../../commands/input.ts';
import { BerthError, EXIT } from '../../lib/errors.ts';
import type { AppName } from '../../model/names.ts';
import { parseAppName } from '../../model/names.ts';
import type { Dumps } from '../databases/index.ts';
import type { Domains } from '../domains/index.ts';
import type { AppOrder } from './app-plan.ts';
import type { Archives } from './archives.ts';
import type { Backups } from './backups.ts';
import type { Opener, Restored, Restores } from './restores.ts';

type Needs = Uses & {
  domains: Domains;
  archives: Archives;
  backups: Backups;
  dumps: Dumps;
  restores: Restores;
};

export const restoreCommands: readonly Command<Needs>[] = [
  {
    name: 'backup:restore',
    about:
      'Bring back a whole server onto an empty one, or one app onto any. Without --from, the backup is a tar on standard input. Exit 1 if an app does not come up, or the backup was partial',
    access: 'admin',
    flags: {
      from: { about: 'A backup in the repository', value: '<id>|latest' },
      app: { about: 'Only this app, with its storage and databases', value: '<name>' },
      as: {
        about: 'As a copy, with its own data, none of the domains, and workers and cron off',
        value: '<name>',
      },
      force: { about: 'Replace the apps, databases and storage of the same names' },
      check: { about: 'Only check that the tar is whole, which any server can' },
    },
    async run(call, parts) {
      const { out, flags } = call;
      const order = orderOf(call);
      const from = flags.get('from');
      const archive =
        from === undefined ? pipedInput(call, 'The backup').iterator({ destroyOnReturn: false }) : undefined;
      const open: Opener = (work) =>
        archive
          ? parts.archives.open(archive, call, work)
          : parts.backups.open(String(from), order.app, call, work);
      call.eventDetail = [from, order.app, order.as].filter((word) => word !== undefined);
      if (!flags.has('check')) return report(await parts.restores.run(open, order, call), order, call, parts);
      const { apps, isComplete } = await parts.restores.check(open, call);
      out.step(`It holds ${apps.join(' ') || 'no apps'}`);
      return isComplete ? 0 : EXIT.failure;
    },
  },
];

function orderOf({ flags }: Call): AppOrder {
  const nameAt = (flag: string): AppName | undefined =>
    flags.has(flag) ? parseAppName(String(flags.get(flag))) : undefined;
  const app = nameAt('app');
  const as = nameAt('as');
  if (as && (!app || app === as))
    throw new BerthError('--as is a new name for the app that --app names.', {
      advice: 'For example',
      command: `backup:restore --from latest --app ${app ?? 'shop'} --as ${app ?? 'shop'}-copy`,
    });
  if (flags.has('check') && flags.has('from'))
    throw new BerthError('--check is for a tar.', {
      advice: 'Check a backup in the repository with',
      command: 'backup:verify',
    });
  return { app, as, force: flags.has('force') };
}

async function report(
  { isWholeServer, apps, down, unloaded, isComplete }: Restored,
  { as }: AppOrder,
  { out }: Call,
  { domains, dumps }: Needs,
): Promise<number> {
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
  if (isWholeServer)
    out.step(
      "Restored. Berth's own SSH port now has the old server's host key. Point your domains at this server",
    );
  else if (as)
    out.step(
      `Restored, with workers and cron off. ${as} has the original's secrets, so it can reach the same outside services`,
    );
  else out.step("Restored. The server's own settings and keys are as they were");
  if (!isComplete) out.warn('The backup was partial. What it lacks is named above.');
  return down.length + unloaded.length > 0 || !isComplete ? EXIT.failure : 0;
}
