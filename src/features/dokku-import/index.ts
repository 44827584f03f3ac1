import { domainsFeature } from '../domains/index.ts';
import type { Feature } from '../feature.ts';
import { storageFeature } from '../storage/index.ts';
import { importCommands } from './commands.ts';

export const dokkuImportFeature: Feature<object, [typeof domainsFeature, typeof storageFeature]> = {
  uses: [domainsFeature, storageFeature],
  commands: importCommands,
};
