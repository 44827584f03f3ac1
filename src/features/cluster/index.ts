import type { Feature } from '../../commands/feature.ts';
import { watched } from '../../commands/verdict.ts';
import { SECOND } from '../../lib/amounts.ts';
import { clusterCommands } from './commands.ts';
import { Nodes } from './nodes.ts';

export const clusterFeature: Feature<{ nodes: Nodes }> = {
  commands: clusterCommands,
  open: (daemon) => ({ nodes: new Nodes(daemon) }),
  checks: ({ nodes }) => ({ nodes: watched(15 * SECOND, (_signal, depth) => nodes.check(depth)) }),
};
