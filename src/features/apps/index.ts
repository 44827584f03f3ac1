import { domainsFeature } from '../domains/index.ts';
import type { Feature } from '../feature.ts';
import { runFeature } from '../run/index.ts';
import { storageFeature } from '../storage/index.ts';
import { appsCommands } from './commands.ts';
import { AppCopies } from './copies.ts';
import { APPS } from './settings.ts';

export { APPS } from './settings.ts';

export const appsFeature: Feature<
  { copies: AppCopies },
  [typeof domainsFeature, typeof runFeature, typeof storageFeature]
> = {
  uses: [domainsFeature, runFeature, storageFeature],
  commands: appsCommands,
  settings: [APPS],
  open: (parts) => ({ copies: new AppCopies(parts) }),
};
