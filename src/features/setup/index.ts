import { domainsFeature } from '../domains/index.ts';
import type { Feature } from '../feature.ts';
import { tlsFeature } from '../tls/index.ts';
import { setupCommands } from './commands.ts';
import { FirstSetup } from './first-setup.ts';
import { setupPage } from './page.ts';
import { SetupTokenTable } from './token-table.ts';

export const setupFeature: Feature<{ firstSetup: FirstSetup }, [typeof domainsFeature, typeof tlsFeature]> = {
  uses: [domainsFeature, tlsFeature],
  commands: setupCommands,
  tables: [SetupTokenTable],
  open: ({ store, domains, renewals }) => ({ firstSetup: new FirstSetup(store, domains, renewals) }),
  routes: ({ firstSetup }) => ({ elsewhere: (request, web) => setupPage(firstSetup, request, web) }),
};
