import type { Feature } from '../../commands/feature.ts';
import { type Sources, sourcesFeature } from '../sources/index.ts';
import { hooksCommands } from './commands.ts';

export const hooksFeature: Feature<{ sources: Sources }> = {
  commands: hooksCommands,
  open: (_daemon, others) => ({ sources: others.use(sourcesFeature).sources }),
};
