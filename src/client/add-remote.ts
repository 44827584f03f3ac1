import { basename } from 'node:path';
import type { Call } from '../commands/command.ts';
import { runAttached, runProgram } from '../host/programs.ts';
import { BerthError } from '../lib/errors.ts';
import { quoteWord } from '../lib/words.ts';
import { parseAppName } from '../model/names.ts';
import { askGit } from './project-remote.ts';
import { ASKING, sshTo } from './ssh.ts';

/** It logs in first, so a remote that it has added works. */
export async function addRemote({ args, flags, out }: Call, name = 'deploy'): Promise<number> {
  const [server = '', given = flags.get('app')] = args;
  const folder = await askGit(['rev-parse', '--show-toplevel']);
  if (!folder)
    throw new BerthError('This folder is not a git repository.', {
      advice: "Go to the project's folder, or make it one with: git init",
    });
  const fromFolder = basename(folder)
    .toLowerCase()
    .replace(/[^a-z\d]+/g, '-')
    .replace(/^-|-$/g, '');
  const app = parseAppName(given ?? fromFolder);
  const url = remoteUrl(server, app);
  const existing = await askGit(['remote', 'get-url', '--', name]);
  if (existing !== undefined && existing !== url)
    throw new BerthError(`This folder already has a remote called ${name}, which leads elsewhere.`, {
      advice: `Give the new one another name with --remote, or replace the old one with: git remote set-url ${name} ${url}`,
    });

  const ssh = await sshTo({ name, url, isNamed: false });
  const login = await runProgram(...ssh(['version']), ASKING);
  if (!login.stdout.startsWith('berth version'))
    throw new BerthError(
      `Berth did not answer at ${server}, so no remote was added.\n${login.stderr}`.trim(),
      {
        advice: login.stderr.includes('Permission denied')
          ? 'On the server, add your public key with: sudo berth ssh-keys:add <your name> <its file>'
          : 'Check the name, and give the port as <server>:<port> if it is not 22.',
      },
    );
  const exitCode = existing ? 0 : await runAttached('git', ['remote', 'add', '--', name, url]);
  if (exitCode !== 0) return exitCode;
  out.step(`The remote ${name} leads to the app ${app}, at ${url}`);
  // With no branch checked out, git needs the full name of a branch that the server does not have yet.
  const refspec = (await askGit(['branch', '--show-current'])) || 'HEAD:refs/heads/master';
  out.step(`Deploy with: git push ${name} ${quoteWord(refspec)}`);
  return 0;
}

export function remoteUrl(server: string, app: string): string {
  const [, user = 'berth', host, port] =
    /^(?:(\w[\w.-]*)@)?(\w[\w.-]*|\[[\da-f:]+\])(?::(\d{1,5}))?$/i.exec(server) ?? [];
  if (!host)
    throw new BerthError('A server is given as its name or address, with a port if that is not 22.', {
      advice: 'For example',
      command: `remote:add apps.example.com:2222 ${app}`,
    });
  return port ? `ssh://${user}@${host}:${port}/${app}` : `${user}@${host}:${app}`;
}
