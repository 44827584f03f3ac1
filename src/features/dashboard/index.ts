import type { Cards } from '../../web/cards.ts';
import { doctorFeature } from '../doctor/index.ts';
import { domainsFeature } from '../domains/index.ts';
import type { Feature } from '../feature.ts';
import { tlsFeature } from '../tls/index.ts';
import { usageFeature } from '../usage/index.ts';
import { dashboardCommands } from './commands.ts';
import { SessionTable } from './session-table.ts';

export const dashboardFeature: Feature<
  { allCards(): Promise<Cards[]> },
  [typeof doctorFeature, typeof domainsFeature, typeof tlsFeature, typeof usageFeature]
> = {
  uses: [doctorFeature, domainsFeature, tlsFeature, usageFeature],
  commands: dashboardCommands,
  tables: [SessionTable],
  open: (_parts, all) => ({ allCards: () => all.cards() }),
  routes: (parts) => ({
    paths: {
      '*': async (web) => (await import('./dashboard.ts')).dashboard(parts, await parts.allCards(), web),
    },
  }),
};
