import { watched } from '../../commands/verdict.ts';
import { SECOND } from '../../lib/amounts.ts';
import type { Feature } from '../feature.ts';
import { ErrorJumps, ErrorJumpTable } from './error-jumps.ts';
import { UsageHistory } from './history.ts';
import { Usage } from './usage.ts';
import { UsageTable } from './usage-table.ts';

export { type Period, RANGES, type RangeName, type UsageHistory } from './history.ts';
export type { Usage } from './usage.ts';

export const usageFeature: Feature<{ usage: Usage; history: UsageHistory; jumps: ErrorJumps }> = {
  tables: [ErrorJumpTable, UsageTable],
  open(daemon) {
    const history = new UsageHistory(daemon);
    const jumps = new ErrorJumps(daemon, history);
    const usage = new Usage({ ...daemon, logs: daemon.proxy.logs, history, jumps });
    daemon.events.on('trafficChanged', ({ app }) => usage.countSoon(app));
    return { usage, history, jumps };
  },
  jobs: ({ usage }) => usage.jobs(),
  checks: ({ jumps }) => ({ errors: watched(5 * SECOND, () => jumps.check()) }),
};
