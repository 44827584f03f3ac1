import type { Feature } from '../feature.ts';
import { ReceiverTable } from './receiver-table.ts';

export { APP_FLAG, namedReceiver, receiverCommands, scopeOf } from './commands.ts';
export type { Receiver } from './receiver.ts';
export { originOf, retryPauseMs, wordsFor } from './receiver.ts';
export { ReceiverTable } from './receiver-table.ts';
/** What alerts and drains share: the services elsewhere that they send to. It has no commands of its own. */
export const receiversFeature: Feature = {
  tables: [ReceiverTable],
};
