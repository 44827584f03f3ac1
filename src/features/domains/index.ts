import type { Feature } from '../../commands/feature.ts';
import { domainsCommands } from './commands.ts';
import { portsCommands } from './ports-commands.ts';
import { routesCommands } from './routes-commands.ts';

export { requireFreePort } from './ports-commands.ts';

const OPENING = 'Opening the ports of ports:add';
const RETRY_MS = 30_000;

export const domainsFeature: Feature = {
  commands: [...domainsCommands, ...routesCommands, ...portsCommands],
  open({ background, events, routes }) {
    events.on('listening', () => background.attempt(OPENING, () => routes.openPorts()));
    return {};
  },
  jobs: ({ background, routes }) => [
    {
      name: OPENING,
      afterMs: RETRY_MS,
      everyMs: RETRY_MS,
      run: () => background.problems.has(OPENING) && routes.openPorts(),
    },
  ],
};
