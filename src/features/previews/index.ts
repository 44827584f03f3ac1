import { domainsFeature } from '../domains/index.ts';
import type { Feature } from '../feature.ts';
import { pushFeature } from '../push/index.ts';
import { previewsCommands } from './commands.ts';
import { PreviewTable } from './preview-table.ts';
import { Previews } from './previews.ts';
import { PreviewPushes } from './pushed-refs.ts';
import { PREVIEWS } from './settings.ts';

export const previewsFeature: Feature<{ previews: Previews }, [typeof domainsFeature, typeof pushFeature]> = {
  uses: [domainsFeature, pushFeature],
  commands: previewsCommands,
  settings: [PREVIEWS],
  tables: [PreviewTable],
  open(parts) {
    const previews = new Previews(parts);
    parts.pushDeploys.otherRefs = new PreviewPushes({ ...parts, previews });
    return { previews };
  },
  jobs: ({ previews }) => [
    { name: 'Expiring previews', afterMs: 5000, everyMs: 5000, run: () => previews.expireThoseDue() },
  ],
  async cards(parts) {
    const { previewsCard } = await import('./card.ts');
    return { onApp: (app, viewer) => previewsCard(app, viewer, parts) };
  },
};
