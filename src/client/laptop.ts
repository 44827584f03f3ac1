import { clientFlags } from '../commands/client-flags.ts';
import { type AnyCommand, type Call, findCommand } from '../commands/command.ts';
import { createDispatcher } from '../commands/dispatcher.ts';
import { splitCommandLine } from '../commands/parse.ts';
import type { BerthError } from '../lib/errors.ts';
import { addRemote } from './add-remote.ts';
import { openSite } from './open.ts';
import { showsColour, writeToProcess } from './process.ts';
import { findRemote, noRemote } from './project-remote.ts';
import { runOnRemote } from './remote-command.ts';
import { tryWorkingTree } from './try.ts';

interface Laptop {
  table: readonly AnyCommand[];
  /** The git remote that the person named. */
  remote?: string | undefined;
  program?: string;
  /** The error for a command that needs a server, where none is found. */
  noServer?: BerthError | undefined;
}

/** What the table's `laptopCommands` do. */
const ACTIONS = new Map<string, (call: Call, remote: string | undefined) => Promise<number>>([
  ['open', openSite],
  ['remote:add', addRemote],
  ['try', tryWorkingTree],
]);

/** Sends a command to the server that this folder's git remote names, unless it needs none. */
export async function runOnLaptop(argv: string[], laptop: Laptop): Promise<number> {
  const command = findCommand(laptop.table, splitCommandLine(argv).name);
  const needsServer =
    command?.access !== 'anyone' || (laptop.remote && /^(?:help|version)$/.test(command.name));
  const remote = needsServer && (await findRemote(laptop.remote));
  if (remote) return runOnRemote(argv, command, remote);
  // Otherwise the complaint would be that no app was named.
  if (needsServer && command && !argv.includes('--help') && !argv.includes('-h'))
    throw laptop.noServer ?? noRemote();
  return runHere(argv, laptop);
}

/** With no server, `help` and its like still work, and the rest say what is wrong. */
export function runHere(
  argv: string[],
  { table, remote, program = 'berth', noServer }: Laptop,
): Promise<number> {
  const own = table.map((command): AnyCommand => {
    const action = ACTIONS.get(command.name);
    return action
      ? { ...command, run: (call: Call) => action(call, call.flags.get('remote') ?? remote) }
      : command;
  });
  const dispatch = createDispatcher(own, () => {
    throw noServer ?? noRemote();
  });
  return dispatch([...clientFlags({ colour: showsColour() }), ...argv], {
    caller: { via: 'socket', cwd: process.cwd() },
    program,
    stdin: process.stdin,
    interactive: process.stdin.isTTY === true,
    write: writeToProcess,
    signal: new AbortController().signal,
  });
}
