import type { Feature } from '../../commands/feature.ts';
import { eventsCommands } from './commands.ts';

export const eventsFeature: Feature = {
  commands: eventsCommands,
};
