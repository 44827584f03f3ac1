import type { Feature } from '../../commands/feature.ts';
import { configCommands } from './commands.ts';
import { configReadingCommands } from './reading-commands.ts';

export { parsePair } from './commands.ts';

export const configFeature: Feature = {
  commands: [...configCommands, ...configReadingCommands],
};
