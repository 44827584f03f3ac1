import type { Feature } from '../../commands/feature.ts';
import { appsCommands } from './commands.ts';
import { AppCopies } from './copies.ts';

export const appsFeature: Feature<{ copies: AppCopies }> = {
  commands: appsCommands,
  open: (daemon) => ({ copies: new AppCopies(daemon) }),
};
