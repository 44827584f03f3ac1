import { LIMITS } from '../../model/limits.ts';
import type { Feature } from '../feature.ts';
import { diskCommands } from './commands.ts';

// Soon enough that a daemon which is restarted often still gets there.
const FIRST_PRUNE_MS = 5 * 60_000;

export const diskFeature: Feature = {
  commands: diskCommands,
  jobs: ({ disk, log }) => [
    {
      name: 'Pruning',
      afterMs: FIRST_PRUNE_MS,
      everyMs: LIMITS.disk.pruneEveryMs,
      run: async () => log.info(await disk.prune({}), 'pruned'),
    },
  ],
};
