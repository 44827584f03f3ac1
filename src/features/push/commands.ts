import type { Command, Session, Uses } from '../../commands/command.ts';
import { parseRefUpdates } from '../../git/hook.ts';
import type { GitClient } from '../../git/transport.ts';
import { readAll } from '../../lib/streams.ts';
import { LIMITS } from '../../model/limits.ts';
import type { Pushes } from './pushes.ts';

type Needs = Uses & { pushes: Pushes };

export const gitServices: readonly Command<Needs>[] = [
  {
    name: 'git-receive-pack',
    about: 'Take a push, creating the app if need be',
    access: 'app',
    hidden: true,
    args: ['<path>'],
    refusesPreviews: true,
    run(call, { pushes }) {
      if (call.session.gitRequest?.isListing) call.eventDetail = 'none';
      return pushes.receive(call.app, gitClient(call.session), call);
    },
  },
  {
    name: 'git-upload-pack',
    event: 'none',
    about: 'Serve a clone or fetch',
    access: 'app',
    hidden: true,
    args: ['<path>'],
    refusesPreviews: true,
    run(call, { apps, pushes }) {
      const app = apps.require(call.app);
      return pushes.upload(app.name, gitClient(call.session), call);
    },
  },
  {
    name: 'git:pre-receive',
    event: 'none',
    about: 'Deploy a push from inside its hook',
    access: 'socket',
    hidden: true,
    args: ['<push>', '<quarantine>'],
    async run(call, { pushes }) {
      const [push = '', quarantine = ''] = call.args;
      const input = await readAll(call.session.stdin, LIMITS.push.refListBytes, "The push's list of refs");
      return pushes.preReceive(push, parseRefUpdates(input.toString()), quarantine, call);
    },
  },
];

function gitClient({ stdin, write, gitProtocol, gitRequest }: Session): GitClient {
  return { stdin, write, protocol: gitProtocol, request: gitRequest };
}
