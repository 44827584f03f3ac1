import type { Feature } from '../../commands/feature.ts';
import { dockerOptionsCommands } from './commands.ts';

export { addOptions } from './edits.ts';

export const dockerOptionsFeature: Feature = { commands: dockerOptionsCommands };
