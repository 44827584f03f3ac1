import type { Feature } from '../../commands/feature.ts';
import { networkCommands } from './commands.ts';

export const networksFeature: Feature = {
  commands: networkCommands,
};
