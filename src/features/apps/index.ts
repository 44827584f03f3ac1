import type { Feature } from '../../commands/feature.ts';
import { type OneOffs, runFeature } from '../run/index.ts';
import { appsCommands } from './commands.ts';
import { AppCopies } from './copies.ts';

export const appsFeature: Feature<{ copies: AppCopies; oneOffs: OneOffs }> = {
  commands: appsCommands,
  open: (daemon, others) => ({ copies: new AppCopies(daemon), oneOffs: others.use(runFeature).oneOffs }),
};
