import { domainsFeature } from '../domains/index.ts';
import type { Feature } from '../feature.ts';
import { sleepFeature } from '../sleep/index.ts';
import { sourcesFeature } from '../sources/index.ts';
import { checksCommands } from './checks-commands.ts';
import { psCommands } from './commands.ts';
import { psStateCommands } from './state-commands.ts';

export const processesFeature: Feature<
  object,
  [typeof domainsFeature, typeof sleepFeature, typeof sourcesFeature]
> = {
  uses: [domainsFeature, sleepFeature, sourcesFeature],
  commands: [...psCommands, ...psStateCommands, ...checksCommands],
};
