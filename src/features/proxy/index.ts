import type { Feature } from '../../commands/feature.ts';
import { watched } from '../../commands/verdict.ts';
import { MINUTE } from '../../lib/amounts.ts';
import { maintenanceCommands } from './maintenance-commands.ts';
import { nginxCommands } from './nginx-commands.ts';
import { checkSnippets, snippetCommands } from './snippets.ts';

export const proxyFeature: Feature = {
  commands: [...nginxCommands, ...snippetCommands, ...maintenanceCommands],
  checks: (parts) => ({ snippets: watched(MINUTE, () => checkSnippets(parts)) }),
};
