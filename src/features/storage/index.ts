import type { Feature } from '../feature.ts';
import { storageCommands } from './commands.ts';
import { ImageVolumes } from './image-volumes.ts';
import { MountTable } from './mount-table.ts';
import { Storage } from './storage.ts';

export { MountTable } from './mount-table.ts';
export { existsOnServer } from './server-paths.ts';
export type { Storage } from './storage.ts';
export { exposureOf } from './storage.ts';

export const storageFeature: Feature<{ storage: Storage; volumes: ImageVolumes }> = {
  commands: storageCommands,
  tables: [MountTable],
  open({ dir, events, runtime, store }) {
    const storage = new Storage(dir, store, runtime);
    events.on('containerRetired', ({ app }) => storage.afterRetirement(app));
    return { storage, volumes: new ImageVolumes({ store, runtime, storage }) };
  },
  extensions: ({ storage, volumes }) => ({
    mountsFor: (app, type, phases, image) => storage.prepare(app, type, phases, image),
    keepVolumes: (app, image, isNewCode, job) => volumes.keep(app, image, isNewCode, job),
  }),
};
