import { domainsFeature } from '../domains/index.ts';
import type { Feature } from '../feature.ts';
import { storageFeature } from '../storage/index.ts';
import { importCommands } from './commands.ts';
import { DokkuImports } from './imports.ts';

export const dokkuImportFeature: Feature<
  { dokkuImports: DokkuImports },
  [typeof domainsFeature, typeof storageFeature]
> = {
  uses: [domainsFeature, storageFeature],

  commands: importCommands,
  open: (daemon) => ({ dokkuImports: new DokkuImports(daemon) }),
};
