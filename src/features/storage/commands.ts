import { confirm, warnOfUnknownTypes } from '../../commands/arguments.ts';
import type { Call, Command, Uses } from '../../commands/command.ts';
import { FORMAT_FLAG, table, wantsJson } from '../../commands/formats.ts';
import { type Field, reportCommand } from '../../commands/report.ts';
import { sayWhenApplied } from '../../commands/set-command.ts';
import { BerthError, shown } from '../../lib/errors.ts';
import { quoteWord } from '../../lib/words.ts';
import { parseProcessType } from '../../model/dynos.ts';
import { isWithin, type Mount, parseMount, parseVolumeName } from '../../model/mounts.ts';
import type { ImageVolumes } from './image-volumes.ts';
import { MountTable } from './mount-table.ts';
import type { Storage } from './storage.ts';

type Needs = Uses<'processes' | 'trash'> & { storage: Storage; volumes: ImageVolumes };

const OWNERS = new Map(Object.entries({ herokuish: 32_767, heroku: 1000, paketo: 2000, root: 0 }));

export const storageCommands: readonly Command<Needs>[] = [
  {
    name: 'storage:mount',
    about: 'Give an app a directory that outlives deploys, and that any of its users can write to',
    example: 'shop uploads:/app/uploads',
    access: 'app',
    event: 'args',
    deploys: true,
    args: ['<app>', '<name>|<path>:<container-dir>[:ro]'],
    flags: {
      'container-dir': {
        about: 'The directory in the container, in place of the part after the colon',
        value: '<dir>',
      },
      'volume-readonly': { about: 'The same as :ro' },
      'process-type': { about: 'Only for this process type', value: '<type>' },
      phase: {
        about: "Only for the app's processes, or only for its one-off containers",
        value: 'deploy|run',
      },
    },
    async run(call, parts) {
      const { storage, store, volumes } = parts;
      const before = store.table(MountTable).of(call.app);
      const { source, target, processType } = await storage.mount(
        call.app,
        mountOf(call),
        { force: call.flags.has('force') },
        call,
      );
      warnOfUnknownTypes(call, processType ? [processType] : [], parts);
      call.out.step(`${storage.pathOf(source)} is mounted at ${target}`);
      const isNew = !before.some((mount) => isWithin(target, mount.target));
      if (isNew && (await volumes.hasFilesAt(call.app, target, call.signal).catch(() => false)))
        call.out.warn(
          `The mount will hide the files that the app has in ${target} now, and those that it wrote go with its container. Save them first with: ${call.out.program} enter ${call.app} web tar -c -C ${quoteWord(target)} . > files.tar`,
        );
      sayWhenApplied('ps:restart', call, parts);
    },
  },
  {
    name: 'storage:unmount',
    about: 'Take a mount from an app. Its files stay',
    example: 'shop uploads',
    access: 'app',
    event: 'args',
    args: ['<app>', '<name>|<path>|<container-dir>|<mount>'],
    flags: { 'container-dir': { about: 'Only the mount at this directory', value: '<dir>' } },
    run(call, parts) {
      const { storage } = parts;
      const which = [call.args[0] ?? '', call.flags.get('container-dir') ?? []].flat().join(':');
      const removed = storage.unmount(call.app, which);
      if (removed.length === 0)
        throw new BerthError(`${call.app} has no mount ${shown(which)}.`, {
          advice: 'See its mounts with',
          command: `storage:list ${call.app}`,
        });
      for (const { source, target } of removed)
        call.out.step(`Unmounted ${target}. Its files stay in ${storage.pathOf(source)}`);
      sayWhenApplied('ps:restart', call, parts);
    },
  },
  {
    name: 'storage:list',
    about: "List an app's mounts",
    access: 'app',
    event: 'none',
    args: ['<app>'],
    flags: FORMAT_FLAG,
    run(call, { storage, store }) {
      const mountTable = store.table(MountTable);
      const mounts = mountTable
        .of(call.app)
        .map((mount) => ({ ...mount, source: storage.pathOf(mount.source) }));
      if (wantsJson(call))
        return call.out.json(
          mounts.map(({ source, target, readOnly }) => ({
            host_path: source,
            container_path: target,
            volume_options: readOnly ? 'ro' : '',
          })),
        );
      call.out.step(`${call.app} volume bind-mounts:`);
      for (const mount of mounts)
        call.out.line(`${call.flags.has('quiet') ? '' : '       '}${describe(mount)}`);
    },
  },
  {
    name: 'storage:create',
    aliases: ['storage:ensure-directory'],
    about: 'Make a named directory, if it is not there. storage:mount does this too',
    example: 'uploads',
    access: 'admin',
    event: 'args',
    args: ['<name>'],
    flags: {
      chown: {
        about: 'Not needed. Its owner: a number, herokuish, heroku, paketo, root or false',
        value: '<owner>',
      },
    },
    async run({ args: [text = ''], flags, out }, { storage }) {
      const [name, owner = 'false'] = [parseVolumeName(text), flags.get('chown')];
      const id = /^\d{1,9}$/.test(owner) ? Number(owner) : OWNERS.get(owner);
      if (id === undefined && owner !== 'false')
        throw new BerthError(`${shown(owner)} is not an owner.`, {
          advice: 'Leave --chown out: any user can write there.',
        });
      out.step(
        `${(await storage.ensure(name, id)) ? 'Created' : 'There is already'} ${storage.pathOf(name)}`,
      );
    },
  },
  {
    name: 'storage:list-entries',
    about: 'List the named directories, and the apps that mount each',
    access: 'admin',
    event: 'none',
    flags: FORMAT_FLAG,
    run(call, { storage }) {
      const volumes = storage.volumes();
      if (wantsJson(call))
        return call.out.json(volumes.map(({ name, path, apps }) => ({ name, host_path: path, apps })));
      call.out.header('Storage');
      if (volumes.length > 0)
        call.out.line(
          table(volumes.map(({ name, path, apps }) => [name, path, apps.join(' ') || 'not mounted'])),
        );
    },
  },
  {
    name: 'storage:destroy',
    about: 'Move a named directory that no app mounts to the trash, with all its files',
    example: 'uploads',
    access: 'admin',
    event: 'args',
    args: ['<name>'],
    flags: { force: { about: 'Do not ask for its name first' } },
    async run(call, { storage, store, trash }) {
      const name = parseVolumeName(call.args[0] ?? '');
      await storage.requireUnused(name);
      await confirm(
        call,
        `This moves every file in ${storage.pathOf(name)} to the trash.`,
        name,
        `storage:destroy --force ${name}`,
      );
      await storage.requireUnused(name);
      const path = storage.pathOf(name);
      // Storage that a restore has replaced is listed in the trash already, with no expiry.
      const listed = trash.items().filter((item) => trash.pathsOf(item).includes(path));
      const earlier = trash.items().filter((item) => item.kind === 'storage' && item.name === name);
      const forget = (): void => {
        store.table(MountTable).disown(name);
        for (const { id } of listed) store.trash.remove(id);
        // Whatever takes this name next has not replaced these, and must not change places with them.
        for (const item of earlier) store.trash.set({ ...item, cause: 'destroyed' });
      };
      store.moves.commit([
        { store: forget, announce: () => call.out.step(`Destroyed ${name}`) },
        trash.put({ kind: 'storage', name, cause: 'destroyed', paths: [path], record: null }, call.out),
      ]);
    },
  },
  reportCommand({
    namespace: 'storage',
    about: "Show an app's mounts",
    fields: {
      'build-mounts': { about: 'Always empty: a build has none', read: () => '' },
      'deploy-mounts': mountsField('deploy', 'Those of its processes'),
      'run-mounts': mountsField('run', 'Those of its one-off containers'),
    },
  }),
];

function mountOf({ args: [text = ''], flags }: Call): Mount {
  const mount = parseMount([text, flags.get('container-dir') ?? []].flat().join(':'));
  const type = flags.get('process-type');
  const phase = flags.get('phase');
  if (phase !== undefined && phase !== 'deploy' && phase !== 'run')
    throw new BerthError(`${shown(phase)} is not a phase.`, {
      advice: 'Use deploy or run, or leave it out for both.',
    });
  return {
    ...mount,
    readOnly: mount.readOnly || flags.has('volume-readonly'),
    ...(type && { processType: parseProcessType(type) }),
    ...(phase && { phase }),
  };
}

function describe({ source, target, readOnly }: Mount): string {
  return `${source}:${target}${readOnly ? ':ro' : ''}`;
}

function mountsField(phase: Mount['phase'], about: string): Field<Needs> {
  return {
    about,
    read: (app, { storage, store }) =>
      store
        .table(MountTable)
        .of(app)
        .filter((mount) => (mount.phase ?? phase) === phase)
        .map((mount) => `-v ${describe({ ...mount, source: storage.pathOf(mount.source) })}`)
        .join(' '),
  };
}
