import type { AnyCommand } from '../commands/command.ts';
import { completionCommands } from '../commands/completion.ts';
import { helpCommands } from '../commands/help.ts';
import { accessFeature } from './access/index.ts';
import { alertsFeature } from './alerts/index.ts';
import { apiFeature } from './api/index.ts';
import { appsFeature } from './apps/index.ts';
import { backupsFeature } from './backups/index.ts';
import { buildpacksFeature } from './buildpacks/index.ts';
import { buildsFeature } from './builds/index.ts';
import { clientFeature } from './client/index.ts';
import { clusterFeature } from './cluster/index.ts';
import { configFeature } from './config/index.ts';
import { cronFeature } from './cron/index.ts';
import { dashboardFeature } from './dashboard/index.ts';
import { databasesFeature } from './databases/index.ts';
import { diskFeature } from './disk/index.ts';
import { dockerOptionsFeature } from './docker-options/index.ts';
import { doctorFeature } from './doctor/index.ts';
import { dokkuImportFeature } from './dokku-import/index.ts';
import { domainsFeature } from './domains/index.ts';
import { drainsFeature } from './drains/index.ts';
import { eventsFeature } from './events/index.ts';
import type { AnyFeature } from './feature.ts';
import { hooksFeature } from './hooks/index.ts';
import { httpAuthFeature } from './http-auth/index.ts';
import { logsFeature } from './logs/index.ts';
import { metricsFeature } from './metrics/index.ts';
import { networksFeature } from './networks/index.ts';
import { pluginsFeature } from './plugins/index.ts';
import { previewsFeature } from './previews/index.ts';
import { processesFeature } from './processes/index.ts';
import { proxyFeature } from './proxy/index.ts';
import { pushFeature } from './push/index.ts';
import { receiversFeature } from './receivers/index.ts';
import { releasesFeature } from './releases/index.ts';
import { resourcesFeature } from './resources/index.ts';
import { runFeature } from './run/index.ts';
import { savedAppsFeature } from './saved-apps/index.ts';
import { selftestFeature } from './selftest/index.ts';
import { setupFeature } from './setup/index.ts';
import { sleepFeature } from './sleep/index.ts';
import { sourcesFeature } from './sources/index.ts';
import { storageFeature } from './storage/index.ts';
import { tlsFeature } from './tls/index.ts';
import { trashFeature } from './trash/index.ts';
import { usageFeature } from './usage/index.ts';

/** In the order that `help` and docs/commands.md list their commands. */
export const FEATURES: readonly AnyFeature[] = [
  appsFeature,
  configFeature,
  domainsFeature,
  httpAuthFeature,
  tlsFeature,
  proxyFeature,
  processesFeature,
  sleepFeature,
  runFeature,
  cronFeature,
  logsFeature,
  receiversFeature,
  drainsFeature,
  alertsFeature,
  releasesFeature,
  previewsFeature,
  storageFeature,
  databasesFeature,
  resourcesFeature,
  networksFeature,
  dockerOptionsFeature,
  sourcesFeature,
  buildsFeature,
  buildpacksFeature,
  accessFeature,
  hooksFeature,
  apiFeature,
  metricsFeature,
  dashboardFeature,
  usageFeature,
  eventsFeature,
  clusterFeature,
  diskFeature,
  backupsFeature,
  savedAppsFeature,
  trashFeature,
  doctorFeature,
  selftestFeature,
  dokkuImportFeature,
  pluginsFeature,
  setupFeature,
  clientFeature,
  { commands: [...completionCommands, ...helpCommands] },
  pushFeature,
];

/** SSH, the socket, the API, `help` and docs/commands.md all come from this. */
export const COMMANDS: readonly AnyCommand[] = FEATURES.flatMap(({ commands = [] }) => commands);
