import type { Feature } from '../../commands/feature.ts';
import { runFeature } from '../run/index.ts';
import { type Sources, sourcesFeature } from '../sources/index.ts';
import { builderCommands } from './builder-commands.ts';
import { buildersCommands } from './builders-commands.ts';
import { buildsCommands } from './commands.ts';
import { CustomBuilders } from './custom-builders.ts';
import { DebugShells } from './debug-shells.ts';

export const buildsFeature: Feature<{
  builders: CustomBuilders;
  debugShells: DebugShells;
  sources: Sources;
}> = {
  commands: [...builderCommands, ...buildersCommands, ...buildsCommands],
  open: (daemon, others) => ({
    builders: new CustomBuilders({ ...daemon, images: daemon.runtime.images }),
    debugShells: new DebugShells(others.use(runFeature)),
    sources: others.use(sourcesFeature).sources,
  }),
};
