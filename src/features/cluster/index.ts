import type { Feature } from '../../commands/feature.ts';
import { watched } from '../../commands/verdict.ts';
import { MINUTE, SECOND } from '../../lib/amounts.ts';
import { BerthError } from '../../lib/errors.ts';
import { LIMITS } from '../../model/limits.ts';
import { unattended } from '../../model/output.ts';
import { clusterCommands } from './commands.ts';
import { Nodes } from './nodes.ts';
import { Upkeep } from './upkeep.ts';

export const clusterFeature: Feature<{ nodes: Nodes; clusterUpkeep: Upkeep }> = {
  commands: clusterCommands,
  open(daemon) {
    const clusterUpkeep = new Upkeep(daemon);
    daemon.events.on('replacementNeeded', ({ app, dyno }) => clusterUpkeep.replace(app, dyno));
    return { nodes: new Nodes(daemon), clusterUpkeep };
  },
  jobs: ({ clusterUpkeep, nodes, store, shutdown }) => [
    {
      name: "Moving replicas to the cluster's gateway",
      afterMs: 2 * SECOND,
      everyMs: 10 * MINUTE,
      run: () => clusterUpkeep.takeOver(),
    },
    {
      name: 'Pruning the other nodes',
      afterMs: 10 * MINUTE,
      everyMs: LIMITS.disk.pruneEveryMs,
      async run() {
        if (!store.properties.isSetAnywhere('scheduler:selected') || !(await nodes.cluster.ownNode())) return;
        const failed = (await clusterUpkeep.prune(unattended(shutdown))).find(([, problem]) => problem);
        if (failed) throw new BerthError(failed.join(': '));
      },
    },
  ],
  checks: ({ nodes }) => ({ nodes: watched(15 * SECOND, (_signal, depth) => nodes.check(depth)) }),
};
