import { watched } from '../../commands/verdict.ts';
import { MINUTE, SECOND } from '../../lib/amounts.ts';
import { BerthError } from '../../lib/errors.ts';
import { LIMITS } from '../../model/limits.ts';
import { unattended } from '../../model/output.ts';
import { domainsFeature } from '../domains/index.ts';
import type { Feature } from '../feature.ts';
import { networksFeature } from '../networks/index.ts';
import { clusterCommands } from './commands.ts';
import { Nodes } from './nodes.ts';
import { ClusterRepairs } from './repairs.ts';
import { Scheduling } from './scheduling.ts';
import { REGISTRY, SCHEDULER } from './settings.ts';
import { SwarmRuntime } from './swarm/swarm-runtime.ts';
import { SwarmScheduler } from './swarm-scheduler.ts';

export const clusterFeature: Feature<
  { nodes: Nodes; clusterRepairs: ClusterRepairs; scheduling: Scheduling; swarm: SwarmRuntime },
  [typeof domainsFeature, typeof networksFeature]
> = {
  uses: [domainsFeature, networksFeature],
  settings: [SCHEDULER, REGISTRY],
  commands: clusterCommands,
  runtime: (installation) => new SwarmRuntime(installation),
  open(daemon) {
    const swarm = daemon.runtime as SwarmRuntime;
    const scheduling = new Scheduling({ ...daemon, swarm });
    const parts = { ...daemon, scheduling, swarm };
    return { clusterRepairs: new ClusterRepairs(parts), nodes: new Nodes(parts), scheduling, swarm };
  },
  extensions: (parts) => ({ scheduler: new SwarmScheduler(parts) }),
  jobs: ({ clusterRepairs, nodes, store, swarm, shutdown }) => [
    swarm.watching(),
    {
      name: "Moving replicas to the cluster's gateway",
      afterMs: 2 * SECOND,
      everyMs: 10 * MINUTE,
      run: () => clusterRepairs.takeOver(),
    },
    {
      name: 'Pruning the other nodes',
      afterMs: 10 * MINUTE,
      everyMs: LIMITS.disk.pruneEveryMs,
      async run() {
        if (!store.settings.isSetAnywhere(SCHEDULER.selected) || !(await nodes.cluster.ownNode())) return;
        const failed = (await clusterRepairs.prune(unattended(shutdown, 'the pruning of nodes'))).find(
          ([, problem]) => problem,
        );
        if (failed) throw new BerthError(failed.join(': '));
      },
    },
  ],
  checks: ({ nodes }) => ({ nodes: watched(15 * SECOND, (_signal, depth) => nodes.check(depth)) }),
};
