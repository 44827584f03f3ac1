import type { Feature } from '../feature.ts';
import { buildpacksCommands } from './commands.ts';

export const buildpacksFeature: Feature = { commands: buildpacksCommands };
