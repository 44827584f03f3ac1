import type { Feature } from '../../commands/feature.ts';
import { pluginCommands } from './commands.ts';

export const pluginsFeature: Feature = { commands: pluginCommands };
