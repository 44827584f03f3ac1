import { watched } from '../../commands/verdict.ts';
import { MINUTE } from '../../lib/amounts.ts';
import { databasesFeature } from '../databases/index.ts';
import { domainsFeature } from '../domains/index.ts';
import type { Feature } from '../feature.ts';
import { savedAppsFeature } from '../saved-apps/index.ts';
import { storageFeature } from '../storage/index.ts';
import { AppRestore } from './app-restore.ts';
import { Archives } from './archives.ts';
import { BackupTable } from './backup-table.ts';
import { Backups } from './backups.ts';
import { backupCommands } from './commands.ts';
import { Contents } from './contents.ts';
import { History } from './history.ts';
import { restoreCommands } from './restore-commands.ts';
import { Restores } from './restores.ts';
import { ScratchBackups } from './scratch-backups.ts';
import { ServerRestore } from './server-restore.ts';
import { BACKUP } from './settings.ts';
import { SqliteFiles } from './sqlite-files.ts';
import { Unpacking } from './unpacking.ts';

export type { ScratchBackups } from './scratch-backups.ts';

export const backupsFeature: Feature<
  {
    archives: Archives;
    backups: Backups;
    history: History;
    restores: Restores;
    scratchBackups: ScratchBackups;
  },
  [typeof databasesFeature, typeof domainsFeature, typeof savedAppsFeature, typeof storageFeature]
> = {
  uses: [databasesFeature, domainsFeature, savedAppsFeature, storageFeature],
  commands: [...backupCommands, ...restoreCommands],
  settings: [BACKUP],
  tables: [BackupTable],
  open(given) {
    const history = new History(given.store);
    const contents = new Contents({ ...given, sqliteFiles: new SqliteFiles(given) });
    const parts = { ...given, history, contents, unpacking: new Unpacking(given) };
    const restores = new Restores({
      ...parts,
      appRestore: new AppRestore(parts),
      serverRestore: new ServerRestore(parts),
    });
    return {
      archives: new Archives(parts),
      backups: new Backups(parts),
      history,
      restores,
      scratchBackups: new ScratchBackups({ ...parts, restores }),
    };
  },
  jobs: ({ backups, restores }) => [
    backups.onSchedule(),
    { name: 'Clearing away a restore that was cut off', everyMs: MINUTE, run: () => restores.clear() },
  ],
  checks: ({ history }) => ({ backup: watched(10_000, () => history.check()) }),
  summary: ({ history }) => history.forStatus(),
  async cards({ history }) {
    const { backupsCard } = await import('./card.ts');
    return { onOverview: (viewer) => backupsCard(viewer, history) };
  },
};
