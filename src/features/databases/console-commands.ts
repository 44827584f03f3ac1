import { numberFlag } from '../../commands/arguments.ts';
import type { Command } from '../../commands/command.ts';
import { LIMITS } from '../../model/limits.ts';
import { consoleOf } from '../run/index.ts';
import type { Needs } from './call.ts';
import { appsOf, onDatabase, runningContainer } from './call.ts';
import { variablesOf } from './client.ts';
import type { Definition } from './definition.ts';
import { tunnel } from './tunnel.ts';

const NOBODY = '65534:65534';

/** The ways to look into a database's server: its client, a tunnel, a shell and its logs. */
export function consoleCommands({ kind, connect }: Definition): Command<Needs>[] {
  return [
    onDatabase(kind, 'connect', {
      about: "Open the database's own client, or pipe statements into it",
      async run(database, call, parts) {
        const console = consoleOf(call);
        const { id } = await runningContainer(database, parts);
        const env = variablesOf(database);
        // The client can start a shell, which must not be root's for a key that may not enter the container.
        const options = call.by.may('control', appsOf(database, parts))
          ? { env }
          : { env: new Map([...env, ['HOME', '/tmp']]), user: NOBODY };
        return parts.oneOffs.enter(id, ['sh', '-c', connect], console, call, options);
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
  ];
}
