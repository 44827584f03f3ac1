import type { Feature } from '../feature.ts';
import { runCommands } from './commands.ts';
import { OneOffs } from './one-offs.ts';
import { runningCommands } from './running-commands.ts';

export { consoleOf, TTL_FLAG, ttlOf } from './commands.ts';
export { type Console, nameOf, type OneOffs } from './one-offs.ts';

export const runFeature: Feature<{ oneOffs: OneOffs }> = {
  commands: [...runCommands, ...runningCommands],
  open: (daemon) => ({ oneOffs: new OneOffs(daemon) }),
};
