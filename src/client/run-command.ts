import { findCommand } from '../commands/command.ts';
import { dataDir } from '../host/data-dir.ts';
import { BerthError } from '../lib/errors.ts';
import { quoteWord } from '../lib/words.ts';
import { callDaemon, connectToDaemon, terminalOf, writeToProcess } from './daemon-call.ts';

export interface Where {
  dataDir: string | undefined;
  remote: string | undefined;
}

/** `berth <command>`: for the daemon here if there is one, and else for the server that this folder's git remote names. */
export async function runCommand(argv: string[], where: Where): Promise<number> {
  // Takes the arguments, which may be secrets, out of the process list.
  process.title = 'berth';
  const givenDir = where.dataDir ?? process.env.BERTH_DATA_DIR;
  const wanted = where.remote ?? (where.dataDir ? undefined : process.env.BERTH_REMOTE || undefined);
  const program = where.dataDir ? `berth --data-dir ${quoteWord(where.dataDir)}` : 'berth';
  const request = { argv, cwd: process.cwd(), program, interactive: process.stdin.isTTY === true };
  const isTry = argv.length === 1 && argv[0] === 'try';
  const socket =
    isTry || wanted
      ? noRemote()
      : await connectToDaemon(dataDir(givenDir)).catch((error: BerthError) => error);
  if (!(socket instanceof BerthError)) return callDaemon(socket, { ...request, ...terminalOf() });

  const { findRemote } = await import('./project-remote.ts');
  if (isTry) return (await import('./try.ts')).tryWorkingTree((await findRemote(wanted)) ?? fail(socket));
  const { splitCommandLine } = await import('../commands/parse.ts');
  const { COMMANDS } = await import('../features/list.ts');
  const needsServer = findCommand(COMMANDS, splitCommandLine(argv).name)?.access !== 'anyone';
  const remote = (wanted || (needsServer && !givenDir)) && (await findRemote(wanted));
  if (remote) return (await import('./remote-command.ts')).runOnRemote(argv, remote);

  // With no daemon, `help` and `version` still work, and the rest say what is wrong.
  const { createDispatcher } = await import('../commands/dispatcher.ts');
  const dispatch = createDispatcher(COMMANDS, () =>
    fail(
      givenDir
        ? socket
        : socket.withNote(
            'For a server elsewhere, run it in a folder whose git remote "deploy" leads there.',
          ),
    ),
  );
  return dispatch(argv, {
    ...request,
    caller: { via: 'socket', cwd: request.cwd },
    stdin: process.stdin,
    write: writeToProcess,
    signal: new AbortController().signal,
  });
}

function noRemote(): BerthError {
  return new BerthError('This folder has no git remote that leads to Berth.', {
    advice: "Go to the project's folder, or add one with: git remote add deploy berth@<server>:<app>",
  });
}

function fail(error: Error): never {
  throw error;
}
