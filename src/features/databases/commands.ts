import { confirm } from '../../commands/arguments.ts';
import type { Call, Command } from '../../commands/command.ts';
import { BerthError } from '../../lib/errors.ts';
import { parseDatabaseName, schemaFor } from '../../model/databases.ts';
import { type ImageReference, parseImageReference } from '../../model/image-reference.ts';
import { amountOf } from '../../model/resources.ts';
import type { Needs } from './call.ts';
import { onDatabase } from './call.ts';
import { consoleCommands } from './console-commands.ts';
import type { DatabaseOrder } from './copies.ts';
import type { Definition } from './definition.ts';
import { dumpCommands } from './dump-commands.ts';
import { infoCommands } from './info-commands.ts';
import { KINDS } from './kinds.ts';
import { linkCommands } from './link-commands.ts';
import { setCommand } from './set-command.ts';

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
    ...infoCommands(definition),
    ...consoleCommands(definition),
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
