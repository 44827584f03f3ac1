import { confirm, numberFlag } from '../../commands/arguments.ts';
import type { Call, Command } from '../../commands/command.ts';
import { FORMAT_FLAG, isoTime, table, wantsJson } from '../../commands/formats.ts';
import { BerthError } from '../../lib/errors.ts';
import { type Database, parseDatabaseName, schemaFor } from '../../model/databases.ts';
import { type ImageReference, parseImageReference } from '../../model/image-reference.ts';
import { LIMITS } from '../../model/limits.ts';
import { amountOf } from '../../model/resources.ts';
import { consoleOf } from '../run/index.ts';
import type { Needs } from './call.ts';
import { databasesOf, linkedApps, onDatabase, readOnlyLinkOf, runningContainer, statusOf } from './call.ts';
import { variablesOf } from './client.ts';
import type { DatabaseOrder } from './copies.ts';
import type { Definition } from './definition.ts';
import { dumpCommands } from './dump-commands.ts';
import { KINDS } from './kinds.ts';
import { linkCommands } from './link-commands.ts';
import { setCommand } from './set-command.ts';
import { tunnel } from './tunnel.ts';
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

const IMAGE_FLAGS = {
  image: { about: 'In place of the official image', value: '<name>', short: 'i' },
  'image-version': { about: "The image's tag, in place of the usual one", value: '<tag>', short: 'I' },
};

export const databaseCommands: readonly Command<Needs>[] = Object.values(KINDS).flatMap((definition) =>
  [
    ...lifeCommands(definition),
    setCommand(definition),
    ...linkCommands(definition),
    ...dumpCommands(definition),
  ].map((command) =>
    definition.kind === 'postgres'
      ? command
      : { ...command, twin: command.name.replace(definition.kind, 'postgres') },
  ),
);

function lifeCommands(definition: Definition): Command<Needs>[] {
  const { kind, title } = definition;
  const setRunning = (verb: 'start' | 'stop' | 'restart', about: string, done: string): Command<Needs> =>
    onDatabase(kind, verb, {
      about,
      affectsAllItsApps: verb !== 'start',
      async run(database, call, { databases }) {
        await databases.setRunning(database, verb, call);
        call.out.step(`${done} ${database.name}`);
      },
    });
  return [
    {
      name: `${kind}:create`,
      about: `Create a ${title} database, and wait until it takes connections`,
      access: 'admin',
      event: 'args',
      args: ['<service>'],
      flags: {
        ...IMAGE_FLAGS,
        password: { about: 'In place of a generated one', value: '<password>', short: 'p' },
        memory: { about: 'A limit, such as 512m', value: '<size>', short: 'm' },
        'shm-size': { about: 'Its shared memory (256m)', value: '<size>', short: 's' },
      },
      async run(call, { databaseCopies }) {
        const { name, reference } = await databaseCopies.create(orderOf(definition, call), call);
        call.out.header(`${name} is ready, on ${reference}. It is dumped each night`);
        call.out.step(`Give it to an app with: ${call.out.program} ${kind}:link ${name} <app>`);
      },
    },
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
    onDatabase(kind, 'connect', {
      about: "Open the database's own client, or pipe statements into it",
      async run(database, call, parts) {
        const console = consoleOf(call);
        return parts.oneOffs.enter(
          (await runningContainer(database, parts)).id,
          ['sh', '-c', definition.connect],
          console,
          call,
          { env: variablesOf(database) },
        );
      },
    }),
    onDatabase(kind, 'tunnel', {
      about: 'With berth on your own computer: reach the database at a port there, through SSH, until Ctrl-C',
      flags: {
        port: { about: 'The port on your computer, in place of any free one', value: '<port>', short: 'p' },
        stdio: { about: 'Carry one connection over standard input and output' },
      },
      run: tunnel,
    }),
    onDatabase(kind, 'enter', {
      about: "Run a command or a shell in the database's container",
      args: ['[<command>]...'],
      takesCommand: true,
      affectsAllItsApps: true,
      event: undefined,
      async run(database, call, parts) {
        const console = consoleOf(call);
        call.eventDetail = [database.name];
        return parts.oneOffs.enter(
          (await runningContainer(database, parts)).id,
          call.args.slice(call.args[1] === '--' ? 2 : 1),
          console,
          call,
          { env: variablesOf(database) },
        );
      },
    }),
    onDatabase(kind, 'logs', {
      about: "Print a database's recent output",
      event: 'none',
      flags: {
        tail: { about: 'Keep printing until Ctrl-C, or until it stops', short: 't' },
        num: { about: 'How many past lines (100)', value: '<n>', short: 'n' },
      },
      async run(database, call, { databaseServers }) {
        const options = {
          tail: numberFlag(call, 'num', 0, LIMITS.logs.tailLines) ?? 100,
          follow: call.flags.has('tail'),
          signal: call.signal,
        };
        for await (const line of databaseServers.logs(database, options))
          await call.out.write('stdout', `${line}\n`);
      },
    }),
    setRunning('start', 'Start a stopped database, and wait until it takes connections', 'Started'),
    setRunning('stop', 'Stop a database until it is started again', 'Stopped'),
    setRunning('restart', 'Stop a database and start it again', 'Restarted'),
    onDatabase(kind, 'clone', {
      about: "Copy a database's whole server, with a new password and no links",
      access: 'admin',
      args: ['<new-service>'],
      async run(original, call, { databaseCopies }) {
        const { name, schema } = await databaseCopies.clone(
          original,
          parseDatabaseName(call.args[1] ?? ''),
          call,
        );
        call.out.header(`${name} is ready, with the data of ${original.name}`);
        if (schema !== schemaFor(name))
          call.out.step(
            `Its URL names the database ${schema}, since other things on its server refer to that name`,
          );
        call.out.step(`Give it to an app with: ${call.out.program} ${kind}:link ${name} <app>`);
      },
    }),
    onDatabase(kind, 'upgrade', {
      about:
        'Move the data to another version, or with no flag to the newest image of this one. Apps cannot connect meanwhile. The old server goes to the trash, or stays if this fails',
      access: 'admin',
      flags: {
        ...IMAGE_FLAGS,
        force: { about: 'Go on even if the copy lacks something, or cannot be proved the same' },
      },
      async run(database, call, { databaseCopies }) {
        const { flags, out } = call;
        const [, image = '', version = 'latest'] =
          /^(.*?)(?::([\w.-]+))?(?:@.*)?$/.exec(database.reference) ?? [];
        const isSame = !flags.has('image') && !flags.has('image-version');
        const reference = isSame
          ? parseImageReference(database.reference)
          : referenceOf({ image, version }, call);
        const hasMoved = await databaseCopies.upgrade(
          database,
          reference,
          { force: flags.has('force') },
          call,
        );
        out.header(`${database.name} ${hasMoved ? 'now runs' : 'already runs the newest'} ${reference}`);
      },
    }),
    onDatabase(kind, 'rotate', {
      about: 'Give a database a new password. Its apps restart with it before the old one stops working',
      affectsAllItsApps: true,
      flags: { force: { about: "Go on even if an app's config has the password outside a URL" } },
      async run(database, call, { rotations }) {
        await rotations.rotate(database, { force: call.flags.has('force') }, call);
        call.out.header(`${database.name} has a new password`);
      },
    }),
    onDatabase(kind, 'destroy', {
      about: 'Move a database that no app is linked to into the trash, with its dumps',
      access: 'admin',
      flags: { force: { about: 'Do not ask for its name first', short: 'f' } },
      async run(database, call, { databases }) {
        const { name } = database;
        databases.requireUnlinked(database);
        await confirm(
          call,
          `This moves ${name} to the trash, with its data and its dumps.`,
          name,
          `${kind}:destroy --force ${name}`,
        );
        await databases.destroy(database, call);
      },
    }),
  ];
}

function referenceOf(
  { image, version }: Pick<Definition, 'image' | 'version'>,
  { flags }: Call,
): ImageReference {
  const named = flags.get('image') ?? image;
  const tag =
    flags.get('image-version') ??
    (/[:@][^/]*$/.test(named) ? undefined : flags.has('image') ? 'latest' : version);
  return parseImageReference(tag ? `${named}:${tag}` : named);
}

function orderOf(definition: Definition, call: Call): DatabaseOrder {
  const {
    args: [name = ''],
    flags,
  } = call;
  const password = flags.get('password');
  // It goes into a URL and into the server's settings.
  if (password !== undefined && !/^[\w.~-]{8,128}$/.test(password))
    throw new BerthError('A password has 8 to 128 letters, digits and . _ ~ -', {
      advice: 'Leave --password out for a generated one.',
    });
  const size = (flag: string): number | undefined =>
    flags.has(flag) ? amountOf('memory', String(flags.get(flag))) : undefined;
  return {
    kind: definition.kind,
    name: parseDatabaseName(name),
    reference: referenceOf(definition, call),
    password,
    memoryBytes: size('memory'),
    sharedMemoryBytes: size('shm-size'),
  };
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
