import type { Feature } from '../../commands/feature.ts';
import { tlsFeature } from '../tls/index.ts';
import { setupCommands } from './commands.ts';
import { FirstSetup } from './first-setup.ts';

export { type Answers, BadAnswer, type FirstSetup, SETUP_PATH } from './first-setup.ts';

export const setupFeature: Feature<{ firstSetup: FirstSetup }> = {
  commands: setupCommands,
  open: ({ store, domains }, others) => ({
    firstSetup: new FirstSetup(store, domains, others.use(tlsFeature).renewals),
  }),
};
