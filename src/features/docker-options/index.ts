import type { Feature } from '../feature.ts';
import { storageFeature } from '../storage/index.ts';
import { dockerOptionsCommands } from './commands.ts';
import { DockerOptionTable, dockerOptionsOf } from './option-table.ts';

export { addOptions } from './edits.ts';

export const dockerOptionsFeature: Feature<object, [typeof storageFeature]> = {
  uses: [storageFeature],
  commands: dockerOptionsCommands,
  tables: [DockerOptionTable],
  extensions: ({ store }) => ({ optionsOf: (app) => dockerOptionsOf(app, store) }),
};
