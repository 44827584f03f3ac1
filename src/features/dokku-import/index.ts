import type { Feature } from '../../commands/feature.ts';
import { importCommands } from './commands.ts';
import { DokkuImports } from './imports.ts';

export const dokkuImportFeature: Feature<{ dokkuImports: DokkuImports }> = {
  commands: importCommands,
  open: (daemon) => ({ dokkuImports: new DokkuImports(daemon) }),
};
