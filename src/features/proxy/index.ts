import { watched } from '../../commands/verdict.ts';
import { MINUTE } from '../../lib/amounts.ts';
import { domainsFeature } from '../domains/index.ts';
import type { Feature } from '../feature.ts';
import { maintenanceCommands } from './maintenance-commands.ts';
import { nginxCommands } from './nginx-commands.ts';
import { proxyRulesOf } from './rules.ts';
import { MAINTENANCE, NGINX } from './settings.ts';
import { checkSnippets, snippetCommands } from './snippets.ts';

export { MAINTENANCE, NGINX } from './settings.ts';

export const proxyFeature: Feature<object, [typeof domainsFeature]> = {
  uses: [domainsFeature],
  settings: [NGINX, MAINTENANCE],
  open({ routes, store }) {
    routes.addRules((app) => proxyRulesOf(app?.name, store));
    return {};
  },
  commands: [...nginxCommands, ...snippetCommands, ...maintenanceCommands],
  checks: (parts) => ({ snippets: watched(MINUTE, () => checkSnippets(parts)) }),
};
