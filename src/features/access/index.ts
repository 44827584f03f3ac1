import { TOKENS } from '../../web/settings.ts';
import { domainsFeature } from '../domains/index.ts';
import type { Feature } from '../feature.ts';
import { accessCommands } from './commands.ts';
import { sshKeysCommands } from './keys-commands.ts';
import { tokensCommands } from './tokens-commands.ts';

export { warnOfPlainHttp } from './tokens-commands.ts';

export const accessFeature: Feature<object, [typeof domainsFeature]> = {
  uses: [domainsFeature],
  settings: [TOKENS],
  commands: [...sshKeysCommands, ...accessCommands, ...tokensCommands],
};
