import { clientFlags } from '../commands/client-flags.ts';
import { BerthError } from '../lib/errors.ts';
import { quoteWord } from '../lib/words.ts';
import { parseRemotePath } from '../model/names.ts';
import { showsColour } from './process.ts';
import { askGit, type Remote, sshTargetOf } from './project-remote.ts';

/** The program and arguments that run a command on the server. `options` are ssh's own. */
export type SshLine = (words: readonly string[], options?: string[]) => [file: string, args: string[]];

/** With these, ssh can ask for a passphrase, or whether to trust a new server. */
export const ASKING = { env: process.env, keepsTerminal: true };

/** Through the same ssh that git uses in this folder. */
export async function sshTo({ name, url, isNamed }: Remote): Promise<SshLine> {
  const target = sshTargetOf(url);
  if (!target)
    throw new BerthError(`The remote ${name} is not reached by ssh, which commands need.`, {
      advice: 'Add one that is, with "berth remote:add --remote berth <server>", and give --remote berth.',
    });
  const client = clientFlags({
    remote: isNamed ? name : '',
    app: parseRemotePath(target.path),
    colour: showsColour(),
  });
  const { GIT_SSH_COMMAND, GIT_SSH } = process.env;
  const line = GIT_SSH_COMMAND || (await askGit(['config', 'core.sshCommand']));
  return (words, options = []) => {
    const port = target.port ? ['-p', target.port] : [];
    const args = [
      ...port,
      ...options,
      '--',
      target.destination,
      [...client, ...words].map(quoteWord).join(' '),
    ];
    // That setting is a line of shell. git runs an alias with its own shell, which it also has on Windows.
    return line
      ? ['git', ['-c', `alias.berth-ssh=!${line}`, 'berth-ssh', ...args]]
      : [GIT_SSH || 'ssh', args];
  };
}
