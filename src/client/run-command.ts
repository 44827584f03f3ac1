import { clientFlags } from '../commands/client-flags.ts';
import { findCommand } from '../commands/command.ts';
import { laptopCommands } from '../commands/laptop-commands.ts';
import { splitCommandLine } from '../commands/parse.ts';
import { dataDir } from '../host/data-dir.ts';
import { BerthError } from '../lib/errors.ts';
import { quoteWord } from '../lib/words.ts';
import { callDaemon, connectToDaemon, terminalOf } from './daemon-call.ts';
import { showsColour } from './process.ts';

export interface Where {
  dataDir: string | undefined;
  remote: string | undefined;
}

/** `berth <command>`: for the daemon here if there is one, and else as on a laptop. */
export async function runCommand(argv: string[], where: Where): Promise<number> {
  // Takes the arguments, which may be secrets, out of the process list.
  process.title = 'berth';
  const givenDir = where.dataDir ?? process.env.BERTH_DATA_DIR;
  const remote = where.remote ?? (where.dataDir ? undefined : process.env.BERTH_REMOTE || undefined);
  const program = where.dataDir ? `berth --data-dir ${quoteWord(where.dataDir)}` : 'berth';
  const socket =
    remote || findCommand(laptopCommands, splitCommandLine(argv).name)
      ? undefined
      : await connectToDaemon(dataDir(givenDir)).catch((error: BerthError) => error);
  if (socket && !(socket instanceof BerthError)) {
    const words = [...clientFlags({ colour: showsColour() }), ...argv];
    return callDaemon(socket, { argv: words, cwd: process.cwd(), program, ...terminalOf() });
  }

  const { COMMANDS } = await import('../features/list.ts');
  const { runHere, runOnLaptop } = await import('./laptop.ts');
  if (socket && givenDir) return runHere(argv, { table: COMMANDS, program, noServer: socket });
  const note = 'For a server elsewhere, run it in a folder whose git remote "deploy" leads there.';
  return runOnLaptop(argv, { table: COMMANDS, remote, noServer: socket?.withNote(note) });
}
