import type { Feature } from '../../commands/feature.ts';
import { logsCommands } from './commands.ts';

export const logsFeature: Feature = {
  commands: logsCommands,
};
