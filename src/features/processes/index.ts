import type { Feature } from '../../commands/feature.ts';
import { type Sleeper, sleepFeature } from '../sleep/index.ts';
import { type Sources, sourcesFeature } from '../sources/index.ts';
import { checksCommands } from './checks-commands.ts';
import { psCommands } from './commands.ts';
import { psStateCommands } from './state-commands.ts';

export const processesFeature: Feature<{ sources: Sources; sleeper: Sleeper }> = {
  commands: [...psCommands, ...psStateCommands, ...checksCommands],
  open: (_daemon, others) => ({
    sources: others.use(sourcesFeature).sources,
    sleeper: others.use(sleepFeature).sleeper,
  }),
};
