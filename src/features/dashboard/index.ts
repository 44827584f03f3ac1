import type { Feature } from '../../commands/feature.ts';
import { dashboardCommands } from './commands.ts';

export const dashboardFeature: Feature = {
  commands: dashboardCommands,
};
