import type { Command, Session, Uses } from '../../commands/command.ts';
import type { GitClient } from '../../git/transport.ts';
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
];

function gitClient({ stdin, write, gitProtocol, gitRequest }: Session): GitClient {
  return { stdin, write, protocol: gitProtocol, request: gitRequest };
}
