import { domainsFeature } from '../domains/index.ts';
import type { Feature } from '../feature.ts';
import { configCommands } from './commands.ts';
import { configReadingCommands } from './reading-commands.ts';

export const configFeature: Feature<object, [typeof domainsFeature]> = {
  uses: [domainsFeature],
  commands: [...configCommands, ...configReadingCommands],
};
