import { domainsFeature } from '../domains/index.ts';
import type { Feature } from '../feature.ts';
import { sourcesFeature } from '../sources/index.ts';
import { storageFeature } from '../storage/index.ts';
import { Downtimes } from './downtimes.ts';
import { SavedApps } from './saved-apps.ts';

export type { Downtime, Downtimes } from './downtimes.ts';
export type { SavedApps } from './saved-apps.ts';

/** What a backup's restore and the trash share: putting an app back, and starting it again. It has no commands. */
export const savedAppsFeature: Feature<
  { downtimes: Downtimes; savedApps: SavedApps },
  [typeof domainsFeature, typeof sourcesFeature, typeof storageFeature]
> = {
  uses: [domainsFeature, sourcesFeature, storageFeature],
  open: (parts) => ({ downtimes: new Downtimes(parts), savedApps: new SavedApps(parts) }),
};
