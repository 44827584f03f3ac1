#!/usr/bin/env node
import { runAsProcess, takeFlag, takeRemote, writeToProcess } from './client/process.ts';
import { runCommand } from './client/run-command.ts';

async function main(argv: string[]): Promise<number> {
  // These say which daemon is meant, so they go with every command and are not passed on.
  const [rest, dataDir] = takeFlag(argv, '--data-dir', 'a directory', '/var/lib/berth');
  const [words, remote] = takeRemote(rest);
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

await runAsProcess(main);
