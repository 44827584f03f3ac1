import type { Feature } from '../feature.ts';
import { resourceCommands } from './commands.ts';
import { ResourceTable } from './resource-table.ts';

export const resourcesFeature: Feature = {
  tables: [ResourceTable],
  extensions: ({ store }) => ({ resourcesOf: (app) => store.table(ResourceTable).of(app) }),
  commands: resourceCommands,
};
