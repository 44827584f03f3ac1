import type { Feature } from '../../commands/feature.ts';
import { maintenanceCommands } from './maintenance-commands.ts';
import { nginxCommands } from './nginx-commands.ts';

export const proxyFeature: Feature = {
  commands: [...nginxCommands, ...maintenanceCommands],
};
