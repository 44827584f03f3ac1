import type { Feature } from '../../commands/feature.ts';
import { watched } from '../../commands/verdict.ts';
import { DatabaseBackups, type Dumps, databasesFeature } from '../databases/index.ts';
import { Backups } from './backups.ts';
import { checkBackup } from './check.ts';
import { backupCommands } from './commands.ts';
import { Restores } from './restores.ts';

export const backupsFeature: Feature<{ backups: Backups; dumps: Dumps; restores: Restores }> = {
  commands: backupCommands,
  open(daemon, others) {
    const { databases, dumps } = others.use(databasesFeature);
    const parts = { ...daemon, databaseBackups: new DatabaseBackups(databases, dumps) };
    return { backups: new Backups(parts), dumps, restores: new Restores(parts) };
  },
  checks: ({ store }) => ({ backup: watched(10_000, () => checkBackup(store)) }),
};
