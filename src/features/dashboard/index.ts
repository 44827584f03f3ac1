import type { Feature } from '../../commands/feature.ts';
import { dashboardCommands } from './commands.ts';
import { Usage } from './usage.ts';

export { SERIES, type Series, type Usage } from './usage.ts';

export const dashboardFeature: Feature<{ usage: Usage }> = {
  commands: dashboardCommands,
  open: (daemon) => ({ usage: new Usage({ ...daemon, logs: daemon.proxy.logs }) }),
  jobs: ({ usage }) => usage.jobs(),
};
