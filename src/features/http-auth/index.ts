import type { Feature } from '../../commands/feature.ts';
import { httpAuthCommands } from './commands.ts';

export { parseHtpasswd } from './htpasswd.ts';

export const httpAuthFeature: Feature = { commands: httpAuthCommands };
