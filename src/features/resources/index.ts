import type { Feature } from '../../commands/feature.ts';
import { resourceCommands } from './commands.ts';

export const resourcesFeature: Feature = {
  commands: resourceCommands,
};
