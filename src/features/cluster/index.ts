import type { Feature } from '../../commands/feature.ts';
import { clusterCommands } from './commands.ts';
import { Nodes } from './nodes.ts';

export const clusterFeature: Feature<{ nodes: Nodes }> = {
  commands: clusterCommands,
  open: (daemon) => ({ nodes: new Nodes(daemon) }),
  checks: ({ nodes }) => ({ nodes: () => nodes.check() }),
};
