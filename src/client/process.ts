// This process's arguments, terminal and exit, for both executables.
import { written } from '../host/sockets.ts';
import { BerthError, codeOf, EXIT } from '../lib/errors.ts';
import { coloured, Output, type Write } from '../model/output.ts';

export const writeToProcess: Write = (stream, data) => written(process[stream], data);

export function showsColour(): boolean {
  const { stdout, stderr, env } = process;
  return stdout.isTTY && stderr.isTTY && !env.NO_COLOR && env.TERM !== 'dumb';
}

export function processOutput(): Output {
  return new Output(showsColour() ? coloured(writeToProcess) : writeToProcess, 'berth');
}

export async function runAsProcess(main: (argv: string[]) => Promise<number>): Promise<never> {
  // `berth logs app | head` closes the pipe early, which is no failure.
  process.stdout.on('error', (error) => process.exit(codeOf(error) === 'EPIPE' ? 0 : EXIT.failure));
  const exitCode = await main(process.argv.slice(2)).catch((error: unknown) => {
    if (!(error instanceof BerthError)) throw error;
    processOutput().error(error);
    return error.exitCode;
  });
  await Promise.all([writeToProcess('stdout', ''), writeToProcess('stderr', '')]);
  process.exit(exitCode);
}

/** Only from the first two words, since `run` passes another program's flags on. */
export function takeRemote(argv: string[]): [rest: string[], remote: string | undefined] {
  return argv.slice(0, 2).some((word) => /^--remote(?:=|$)/.test(word))
    ? takeFlag(argv, '--remote', 'the name of a git remote', 'staging')
    : [argv, undefined];
}

export function takeFlag(
  argv: string[],
  flag: string,
  what: string,
  example: string,
): [rest: string[], value: string | undefined] {
  const at = argv.findIndex((word) => word === flag || word.startsWith(`${flag}=`));
  if (at === -1) return [argv, undefined];
  const value = argv[at] === flag ? argv[at + 1] : argv[at]?.slice(flag.length + 1);
  if (!value) throw new BerthError(`${flag} needs ${what}.`, { advice: `For example: ${flag} ${example}` });
  return [argv.toSpliced(at, argv[at] === flag ? 2 : 1), value];
}
