import type { Feature } from '../feature.ts';
import { pluginCommands } from './commands.ts';

export const pluginsFeature: Feature = { commands: pluginCommands };
