import type { Feature } from '../../commands/feature.ts';
import { watched } from '../../commands/verdict.ts';
import { runFeature } from '../run/index.ts';
import { cronCommands } from './commands.ts';
import { CronScheduler } from './scheduler.ts';

export { type CronScheduler, cronKeyOf } from './scheduler.ts';

export const cronFeature: Feature<{ cron: CronScheduler }> = {
  commands: cronCommands,
  open: ({ store, log, shutdown }, others) => ({
    cron: new CronScheduler(store, others.use(runFeature).oneOffs, log, shutdown),
  }),
  jobs: ({ cron }) => [cron.everyMinute()],
  checks: ({ cron }) => ({ cron: watched(10_000, () => cron.check()) }),
};
