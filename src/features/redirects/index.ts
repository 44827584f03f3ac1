import type { Feature } from '../../commands/feature.ts';
import { redirectCommands } from './commands.ts';

export const redirectsFeature: Feature = { commands: redirectCommands };
