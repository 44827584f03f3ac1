import type { Feature } from '../../commands/feature.ts';
import { watched } from '../../commands/verdict.ts';
import { MINUTE } from '../../lib/amounts.ts';
import { type Dumps, databasesFeature } from '../databases/index.ts';
import { savedAppsFeature } from '../saved-apps/index.ts';
import { AppRestore } from './app-restore.ts';
import { Archives } from './archives.ts';
import { Backups } from './backups.ts';
import { backupCommands } from './commands.ts';
import { Contents } from './contents.ts';
import { History } from './history.ts';
import { restoreCommands } from './restore-commands.ts';
import { Restores } from './restores.ts';
import { ScratchBackups } from './scratch-backups.ts';
import { ServerRestore } from './server-restore.ts';
import { SqliteFiles } from './sqlite-files.ts';
import { Unpacking } from './unpacking.ts';

export type { History as BackupHistory } from './history.ts';
export type { ScratchBackups } from './scratch-backups.ts';

export const backupsFeature: Feature<{
  archives: Archives;
  backups: Backups;
  dumps: Dumps;
  history: History;
  restores: Restores;
  scratchBackups: ScratchBackups;
}> = {
  commands: [...backupCommands, ...restoreCommands],
  open(daemon, others) {
    const withDatabases = others.use(databasesFeature);
    const [history, contents, unpacking] = [
      new History(daemon.store),
      new Contents({ ...withDatabases, sqliteFiles: new SqliteFiles(daemon) }),
      new Unpacking(daemon),
    ];
    const parts = {
      ...withDatabases,
      ...others.use(savedAppsFeature),
      history,
      contents,
      unpacking,
    };
    const restores = new Restores({
      ...parts,
      appRestore: new AppRestore(parts),
      serverRestore: new ServerRestore(parts),
    });
    return {
      archives: new Archives(parts),
      backups: new Backups(parts),
      dumps: parts.dumps,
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
};
