#!/usr/bin/env node
import { writeToProcess } from './client/daemon-call.ts';
import { runCommand } from './client/run-command.ts';
import { BerthError, codeOf, EXIT } from './lib/errors.ts';
import { Output } from './model/output.ts';

async function main(argv: string[]): Promise<number> {
  // These say which daemon is meant, so they go with every command and are not passed on.
  const [rest, dataDir] = takeFlag(argv, '--data-dir', 'a directory', '/var/lib/berth');
  // Only this early, since `run` passes another program's flags on.
  const hasRemote = rest.slice(0, 2).some((word) => /^--remote(?:=|$)/.test(word));
  const [words, remote] = hasRemote
    ? takeFlag(rest, '--remote', 'the name of a git remote', 'staging')
    : [rest, undefined];
  const [first, second] = words;
  const asksForServeHelp =
    first === 'serve'
      ? words.includes('--help') || words.includes('-h')
      : first === 'help' && second === 'serve';
  if (asksForServeHelp) return explainServe();
  if (first === 'sshd:keys') return (await import('./client/sshd.ts')).askForKey(second ?? '');
  if (first === 'sshd:relay') return (await import('./client/sshd.ts')).relay(second ?? '');
  if (first !== 'serve') return runCommand(words, { dataDir, remote });
  return serve([...words.slice(1), ...(dataDir === undefined ? [] : [`--data-dir=${dataDir}`])]);
}

function takeFlag(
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

// The daemon's modules load only here, which keeps every other command quick to start.
async function serve(args: string[]): Promise<number> {
  const options = (await import('./client/serve-options.ts')).parseServeOptions(args, process.env);
  const log = (await import('./host/log.ts')).createLog();
  const stopRequested = new Promise((resolve) => process.once('SIGTERM', resolve).once('SIGINT', resolve));
  const daemon = await (await import('./daemon.ts')).startDaemon(options, log);
  // Apps' traffic passes through this process, so a bug in one request must not end it.
  process.on('uncaughtException', (err) => log.error({ err }, 'internal error'));
  (await import('./host/garbage.ts')).shrinkWhenIdle();
  await (await import('./host/systemd.ts')).sayReady();
  const signal = await stopRequested;
  log.info('Stopping; containers keep running');
  // Someone who types Ctrl-C expects the ports back. A service manager's stop may be an upgrade.
  await daemon.stop({ keepsNginx: signal !== 'SIGINT' });
  return 0;
}

async function explainServe(): Promise<number> {
  const { SERVE_FLAGS } = await import('./client/serve-options.ts');
  const { flagColumns } = await import('./commands/help.ts');
  const environment =
    'Each flag is also a variable, such as BERTH_SSH_PORT. DOCKER_HOST says where Docker is.';
  await writeToProcess(
    'stdout',
    `Usage: berth serve [<flags>]\n\n${flagColumns(SERVE_FLAGS)}\n\n${environment}\n`,
  );
  return 0;
}

// `berth logs app | head` closes the pipe early, which is no failure.
process.stdout.on('error', (error) => process.exit(codeOf(error) === 'EPIPE' ? 0 : EXIT.failure));

const exitCode = await main(process.argv.slice(2)).catch((error: unknown) => {
  if (!(error instanceof BerthError)) throw error;
  new Output(writeToProcess, 'berth').error(error);
  return error.exitCode;
});
await Promise.all([writeToProcess('stdout', ''), writeToProcess('stderr', '')]);
process.exit(exitCode);
