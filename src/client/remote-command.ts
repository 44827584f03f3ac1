import type { AnyCommand } from '../commands/command.ts';
import { findCommand } from '../commands/command.ts';
import { parseWords, splitCommandLine } from '../commands/parse.ts';
import { COMMANDS } from '../features/list.ts';
import { runAttached } from '../host/programs.ts';
import { BerthError } from '../lib/errors.ts';
import { quoteWord } from '../lib/words.ts';
import { parseRemotePath } from '../model/names.ts';
import { terminalOf } from './daemon-call.ts';
import { askGit, type Remote, sshTargetOf } from './project-remote.ts';

/** `berth <command>` in a project's folder, through the same ssh that git uses there. */
export async function runOnRemote(argv: readonly string[], remote: Remote): Promise<number> {
  const target = sshTargetOf(remote.url);
  if (!target)
    throw new BerthError(`The remote ${remote.name} is not reached by ssh, which commands need.`, {
      advice: 'Add one that is, with "git remote add berth berth@<server>:<app>", and give --remote berth.',
    });
  const { GIT_SSH_COMMAND, GIT_SSH } = process.env;
  const line = GIT_SSH_COMMAND || (await askGit(['config', 'core.sshCommand']));
  const ssh = (words: readonly string[], flags: string[] = []): [string, string[]] => {
    const port = target.port ? ['-p', target.port] : [];
    const args = [...port, ...flags, '--', target.destination, words.map(quoteWord).join(' ')];
    // That setting is a line of shell, which git also runs this way.
    return line ? ['sh', ['-c', `${line} "$@"`, 'ssh', ...args]] : [GIT_SSH || 'ssh', args];
  };
  const { name, words } = splitCommandLine(argv);
  const command = findCommand(COMMANDS, name);
  if (command?.name.endsWith(':tunnel')) {
    const { args, flags } = parseWords(command, words);
    if (args.length === 1 && !flags.has('stdio') && !flags.has('help'))
      return (await import('./tunnel.ts')).openTunnel(
        name.replace(':tunnel', ''),
        args[0] ?? '',
        flags.get('port'),
        ssh,
      );
  }
  const isInteractive = (command?.takesCommand && name !== 'run:detached') || name.endsWith(':connect');
  const flags = isInteractive && terminalOf().terminal ? ['-t'] : [];
  return runAttached(...ssh(withApp(argv, parseRemotePath(target.path)), flags));
}

/** Adds the remote's app, unless the words name one or the command takes none. */
export function withApp(argv: readonly string[], app: string): string[] {
  const { name, words } = splitCommandLine(argv);
  const command = findCommand(COMMANDS, name);
  try {
    if (command && !lacksApp(command, words, app)) return [...argv];
  } catch {
    // A newer server may know the flag. If not, it says what is wrong.
  }
  return ['--inferred', '--app', app, ...argv];
}

function lacksApp(command: AnyCommand, words: readonly string[], app: string): boolean {
  const { args, flags } = parseWords(command, words);
  const declared = command.args ?? [];
  if (!/^\[?<app>/.test(declared[0] ?? '') || flags.has('app')) return false;
  const isFull = args.length >= declared.length && !declared.at(-1)?.endsWith('...');
  const isPreview = args[0]?.startsWith(`${app}--`) && !command.refusesPreviews;
  return !isFull && args[0] !== app && !isPreview && command.takesApp?.(args, flags) !== false;
}
