import type { Feature } from '../feature.ts';
import { networkCommands } from './commands.ts';
import { NetworkTable } from './network-table.ts';
import { Networks } from './networks.ts';
import { NETWORK } from './settings.ts';

export type { Networks } from './networks.ts';

export const networksFeature: Feature<{ networks: Networks }> = {
  commands: networkCommands,
  settings: [NETWORK],
  tables: [NetworkTable],
  open({ events, runtime, store }) {
    const networks = new Networks(store, runtime);
    events.on('containerCreated', ({ app, id, dyno }) => networks.attach(app, id, dyno, 'created'));
    events.on('containerChecked', ({ app, id, dyno }) => networks.attach(app, id, dyno, 'checked'));
    return { networks };
  },
};
