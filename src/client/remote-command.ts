import type { AnyCommand } from '../commands/command.ts';
import { parseWords, splitCommandLine } from '../commands/parse.ts';
import { runAttached } from '../host/programs.ts';
import type { Remote } from './project-remote.ts';
import { sshTo } from './ssh.ts';
import { openTunnel } from './tunnel.ts';

/** `berth <command>` in a project's folder. A command that the table lacks is sent too, as the server may be newer. */
export async function runOnRemote(
  argv: readonly string[],
  command: AnyCommand | undefined,
  remote: Remote,
): Promise<number> {
  const ssh = await sshTo(remote);
  const { name, words } = splitCommandLine(argv);
  if (command?.name.endsWith(':tunnel')) {
    const { args, flags } = parseWords(command, words);
    const which = flags.has('app') ? [`--app=${flags.get('app')}`, ...args] : args;
    if (args.length <= 1 && !flags.has('stdio') && !flags.has('help'))
      return openTunnel(name.replace(':tunnel', ''), which, flags.get('port'), ssh);
  }
  const isInteractive = (command?.takesCommand && name !== 'run:detached') || name.endsWith(':connect');
  return runAttached(
    ...ssh(argv, isInteractive && process.stdin.isTTY && process.stdout.isTTY ? ['-t'] : []),
  );
}
