import type { Feature } from '../../commands/feature.ts';
import { buildpacksCommands } from './commands.ts';

export const buildpacksFeature: Feature = { commands: buildpacksCommands };
