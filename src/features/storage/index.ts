import type { Feature } from '../../commands/feature.ts';
import { storageCommands } from './commands.ts';

export const storageFeature: Feature = {
  commands: storageCommands,
};
