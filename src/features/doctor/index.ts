import type { Feature } from '../../commands/feature.ts';
import { type BackupHistory, backupsFeature } from '../backups/index.ts';
import { AppChecks } from './app-checks.ts';
import { doctorCommands } from './commands.ts';
import { Doctor } from './doctor.ts';
import { LastStop } from './last-stop.ts';
import { ServerChecks } from './server-checks.ts';

export { type Doctor, fixOf, type Problem } from './doctor.ts';
export { type Room, roomOf } from './room.ts';

export const doctorFeature: Feature<{ backupHistory: BackupHistory; doctor: Doctor; lastStop: LastStop }> = {
  commands: doctorCommands,
  open(daemon, others) {
    const lastStop = new LastStop(daemon);
    daemon.events.on('listening', () => lastStop.noteStart());
    return {
      backupHistory: others.use(backupsFeature).history,
      doctor: new Doctor(others, daemon.shutdown),
      lastStop,
    };
  },
  jobs: ({ doctor }) => doctor.jobs(),
  checks: (parts) => ({
    ...new ServerChecks(parts).all(),
    ...new AppChecks(parts).all(),
    restart: parts.lastStop.check(),
  }),
};
