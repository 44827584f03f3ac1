import type { Feature } from '../../commands/feature.ts';
import { accessCommands } from './commands.ts';
import { sshKeysCommands } from './keys-commands.ts';
import { tokensCommands } from './tokens-commands.ts';

export { warnOfPlainHttp } from './tokens-commands.ts';

export const accessFeature: Feature = {
  commands: [...sshKeysCommands, ...accessCommands, ...tokensCommands],
};
