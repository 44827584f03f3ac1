import type { Call } from '../commands/command.ts';
import { launchProgram, runProgram } from '../host/programs.ts';
import { BerthError, shown } from '../lib/errors.ts';
import { requireRemote } from './project-remote.ts';
import { ASKING, sshTo } from './ssh.ts';

const OPENERS: Partial<Record<NodeJS.Platform, string>> = { darwin: 'open', win32: 'explorer' };

export async function openSite({ args, flags, out }: Call, wanted: string | undefined): Promise<number> {
  const ssh = await sshTo(await requireRemote(wanted));
  const app = args[0] ?? flags.get('app');
  const { exitCode, stdout, stderr } = await runProgram(...ssh(app ? ['url', app] : ['url']), ASKING);
  await out.write('stderr', stderr);
  if (exitCode !== 0) return exitCode;
  const url = stdout.trim();
  // An opener would also start a program or open a file.
  if (!/^https?:\/\/[\w.:-]+$/.test(url))
    throw new BerthError(`${shown(url)} is not an address that a browser opens.`, {
      advice: "See all of the app's addresses with",
      command: 'urls',
    });
  out.line(url);
  const opener = process.env.BROWSER || (OPENERS[process.platform] ?? 'xdg-open');
  if (await launchProgram(opener, [url])) return 0;
  throw new BerthError(`${opener} could not open a browser.`, {
    advice: "Open that address yourself, or set BROWSER to your browser's program.",
  });
}
