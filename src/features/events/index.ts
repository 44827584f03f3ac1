import type { Feature } from '../feature.ts';
import { eventsCommands } from './commands.ts';

export const eventsFeature: Feature = {
  commands: eventsCommands,
};
