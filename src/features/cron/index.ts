import { watched } from '../../commands/verdict.ts';
import type { Feature } from '../feature.ts';
import { runFeature } from '../run/index.ts';
import { cronCommands } from './commands.ts';
import { CronRunTable } from './run-table.ts';
import { CronScheduler } from './scheduler.ts';
import { CRON } from './settings.ts';

export { cronKeyOf } from './scheduler.ts';
export { CRON } from './settings.ts';

export const cronFeature: Feature<{ cron: CronScheduler }, [typeof runFeature]> = {
  uses: [runFeature],
  commands: cronCommands,
  settings: [CRON],
  tables: [CronRunTable],
  open: ({ store, oneOffs, log, shutdown }) => ({ cron: new CronScheduler(store, oneOffs, log, shutdown) }),
  jobs: ({ cron }) => [cron.everyMinute()],
  checks: ({ cron }) => ({ cron: watched(10_000, () => cron.check()) }),
  async cards({ cron }) {
    const { cronCard } = await import('./card.ts');
    return { onApp: ({ name }) => cronCard(name, cron) };
  },
};
