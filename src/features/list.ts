import type { Command } from '../commands/command.ts';
import { helpCommands } from '../commands/help.ts';
import { accessCommands } from './access/commands.ts';
import { sshKeysCommands } from './access/keys-commands.ts';
import { tokensCommands } from './access/tokens-commands.ts';
import { appsCommands } from './apps/commands.ts';
import { backupCommands } from './backups/commands.ts';
import { builderCommands } from './builds/builder-commands.ts';
import { buildersCommands } from './builds/builders-commands.ts';
import { buildsCommands } from './builds/commands.ts';
import { clusterCommands } from './cluster/commands.ts';
import { configCommands } from './config/commands.ts';
import { configReadingCommands } from './config/reading-commands.ts';
import { cronCommands } from './cron/commands.ts';
import { dashboardCommands } from './dashboard/commands.ts';
import { databaseCommands } from './databases/commands.ts';
import { diskCommands } from './disk/commands.ts';
import { serverCommands } from './doctor/commands.ts';
import { domainsCommands } from './domains/commands.ts';
import { portsCommands } from './domains/ports-commands.ts';
import { routesCommands } from './domains/routes-commands.ts';
import { eventsCommands } from './events/commands.ts';
import { hooksCommands } from './hooks/commands.ts';
import { logsCommands } from './logs/commands.ts';
import { networkCommands } from './networks/commands.ts';
import { previewsCommands } from './previews/commands.ts';
import { checksCommands } from './processes/checks-commands.ts';
import { psCommands } from './processes/commands.ts';
import { psStateCommands } from './processes/state-commands.ts';
import { maintenanceCommands } from './proxy/maintenance-commands.ts';
import { nginxCommands } from './proxy/nginx-commands.ts';
import { gitServices } from './push/commands.ts';
import { releasesCommands } from './releases/commands.ts';
import { resourceCommands } from './resources/commands.ts';
import { runCommands } from './run/commands.ts';
import { artifactCommands } from './sources/artifact-commands.ts';
import { gitCommands } from './sources/git-commands.ts';
import { registryCommands } from './sources/registry-commands.ts';
import { storageCommands } from './storage/commands.ts';
import { certsCommands } from './tls/certs-commands.ts';
import { letsencryptCommands } from './tls/letsencrypt-commands.ts';

/** SSH, the local socket, `help` and docs/commands.md all come from this. */
export const COMMANDS: readonly Command[] = [
  ...appsCommands,
  ...configCommands,
  ...configReadingCommands,
  ...domainsCommands,
  ...routesCommands,
  ...portsCommands,
  ...letsencryptCommands,
  ...certsCommands,
  ...nginxCommands,
  ...maintenanceCommands,
  ...psCommands,
  ...psStateCommands,
  ...checksCommands,
  ...runCommands,
  ...cronCommands,
  ...logsCommands,
  ...releasesCommands,
  ...previewsCommands,
  ...storageCommands,
  ...databaseCommands,
  ...resourceCommands,
  ...networkCommands,
  ...artifactCommands,
  ...gitCommands,
  ...registryCommands,
  ...builderCommands,
  ...buildersCommands,
  ...buildsCommands,
  ...sshKeysCommands,
  ...accessCommands,
  ...tokensCommands,
  ...hooksCommands,
  ...dashboardCommands,
  ...eventsCommands,
  ...clusterCommands,
  ...diskCommands,
  ...backupCommands,
  ...serverCommands,
  ...helpCommands,
  ...gitServices,
];

export function findCommand(name: string): Command | undefined {
  return COMMANDS.find((known) => known.name === name || known.aliases?.includes(name));
}
