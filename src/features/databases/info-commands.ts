import type { Call, Command } from '../../commands/command.ts';
import { FORMAT_FLAG, isoTime, table, wantsJson } from '../../commands/formats.ts';
import type { Database } from '../../model/databases.ts';
import type { Needs } from './call.ts';
import { databasesOf, linkedApps, onDatabase, readOnlyLinkOf, statusOf } from './call.ts';
import type { Definition } from './definition.ts';
import { urlOf } from './urls.ts';

const FIELDS = {
  'backup-problem': 'Why its last dump failed',
  'backup-schedule': 'When it is dumped',
  'created-at': 'When it was created',
  'data-dir': 'Its files on the server',
  dsn: 'The URL that linked apps get, with its password',
  'exposed-ports': 'Always -, since it has none',
  id: "Its container's id",
  'internal-ip': "Its address, for the server's own programs",
  'last-backup': 'Its newest dump',
  links: 'The apps that are linked to it',
  status: 'running, stopped or down',
  version: 'Its image',
};

export function infoCommands({ kind, title }: Definition): Command<Needs>[] {
  return [
    {
      name: `${kind}:list`,
      aliases: [kind],
      about: 'List the databases',
      access: 'app',
      event: 'none',
      flags: FORMAT_FLAG,
      async run(call, parts) {
        const describe = async (each: Database) => ({
          name: each.name,
          version: each.reference,
          status: await statusOf(each, parts),
          links: linkedApps(each, call, parts),
        });
        const all = databasesOf(kind, call, parts);
        if (wantsJson(call)) return call.out.json(await Promise.all(all.map(describe)));
        call.out.header(`${title} services`);
        if (all.length === 0)
          call.out.warn(`There are none. Create one with: ${call.out.program} ${kind}:create <name>`);
        else call.out.line(all.map(({ name }) => name).join('\n'));
      },
    },
    onDatabase(kind, 'exists', {
      about: 'Exit 0 if the database exists, and 1 if not',
      event: 'none',
      isForReaders: true,
      run: () => 0,
    }),
    onDatabase(kind, 'info', {
      about: "Show a database's state and URL",
      event: 'none',
      isForReaders: true,
      flags: {
        ...FORMAT_FLAG,
        ...Object.fromEntries(
          Object.entries(FIELDS).map(([name, about]) => [name, { about, isField: true }]),
        ),
      },
      async run(database, call, parts) {
        const info = await infoOf(database, call, parts);
        const picked = Object.entries(info).filter(([name]) => call.flags.has(name));
        if (picked.length > 0) return call.out.line(picked.map(([, value]) => value).join('\n'));
        if (wantsJson(call)) return call.out.json(info);
        call.out.header(`${database.name} ${kind} service information`);
        void call.out.detail(
          table(
            Object.entries(info).map(([name, value]) => [
              `${name[0]?.toUpperCase()}${name.slice(1).replace('-', ' ')}:`,
              value,
            ]),
          ),
        );
      },
    }),
  ];
}

async function infoOf(
  database: Database,
  call: Call,
  parts: Needs,
): Promise<Record<keyof typeof FIELDS, string>> {
  const container = await parts.databaseServers.find(database);
  return {
    'backup-problem': database.dumpProblem ?? '',
    'backup-schedule': database.schedule ?? '',
    'created-at': isoTime(database.createdAt),
    'data-dir': parts.databaseServers.directoryOf(database),
    dsn: urlOf({ ...database, ...readOnlyLinkOf(database, call, parts)?.reader }),
    'exposed-ports': '-',
    id: container?.id ?? '',
    'internal-ip': container?.address ?? '',
    'last-backup': (await parts.dumps.all(database))[0]?.name ?? '',
    links: linkedApps(database, call, parts).join(' ') || '-',
    status: await statusOf(database, parts),
    version: database.reference,
  };
}
