import type { Feature } from '../../commands/feature.ts';
import { previewsCommands } from './commands.ts';
import { Previews } from './previews.ts';

export type { Previews } from './previews.ts';

export const previewsFeature: Feature<{ previews: Previews }> = {
  commands: previewsCommands,
  open: (daemon) => ({ previews: new Previews(daemon) }),
  jobs: ({ previews }) => [
    { name: 'Expiring previews', afterMs: 5000, everyMs: 5000, run: () => previews.expireThoseDue() },
  ],
};
