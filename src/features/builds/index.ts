import type { Feature } from '../feature.ts';
import { runFeature } from '../run/index.ts';
import { sourcesFeature } from '../sources/index.ts';
import { builderCommands } from './builder-commands.ts';
import { buildersCommands } from './builders-commands.ts';
import { buildsCommands } from './commands.ts';
import { CustomBuilders } from './custom-builders.ts';
import { DebugShells } from './debug-shells.ts';

export const buildsFeature: Feature<
  { builders: CustomBuilders; debugShells: DebugShells },
  [typeof runFeature, typeof sourcesFeature]
> = {
  uses: [runFeature, sourcesFeature],
  commands: [...builderCommands, ...buildersCommands, ...buildsCommands],
  open: (parts) => ({
    builders: new CustomBuilders({ ...parts, images: parts.runtime.images }),
    debugShells: new DebugShells(parts),
  }),
};
