import { BerthError } from '../lib/errors.ts';
import type { AnyCommand, Call } from './command.ts';

const REMOTE = {
  remote: { about: 'The git remote, if Berth cannot tell. Every command takes it there', value: '<name>' },
};

/** The client does these itself. On the server they only say how to get the client. */
export const laptopCommands: readonly AnyCommand[] = [
  {
    name: 'remote:add',
    about:
      "On your own computer, add the git remote that deploys this folder. The app has the folder's name unless you give another",
    args: ['<server>', '[<name>]'],
    example: 'apps.example.com shop',
    flags: { remote: { about: 'The name of the remote, in place of deploy', value: '<name>' } },
  },
  {
    name: 'open',
    about: 'On your own computer, open an app in the browser',
    args: ['[<name>]'],
    flags: REMOTE,
  },
  {
    name: 'try',
    about:
      "On your own computer, send a project's files as they are now to a preview of your own. Nothing is committed",
    flags: REMOTE,
  },
].map((command) => ({
  ...command,
  access: 'anyone',
  run({ out }: Call): never {
    throw new BerthError(`${command.name} runs on your own computer, in a project's folder.`, {
      advice: `Install the client there with: ${out.program} client:pack > berth.tgz && npm install --global ./berth.tgz`,
    });
  },
}));
