import { domainsFeature } from '../domains/index.ts';
import type { Feature, Summary } from '../feature.ts';
import { AppChecks } from './app-checks.ts';
import { doctorCommands } from './commands.ts';
import { Doctor } from './doctor.ts';
import { LastStop, RunningDaemonTable } from './last-stop.ts';
import { ServerChecks } from './server-checks.ts';

export { type Doctor, fixOf, type Problem } from './doctor.ts';
export { type Room, roomOf } from './room.ts';

export const doctorFeature: Feature<
  { doctor: Doctor; lastStop: LastStop; summaries(): Summary[] },
  [typeof domainsFeature]
> = {
  uses: [domainsFeature],
  commands: doctorCommands,
  tables: [RunningDaemonTable],
  open(daemon, all) {
    const lastStop = new LastStop(daemon);
    daemon.events.on('listening', () => lastStop.noteStart());
    return { doctor: new Doctor(all, daemon.shutdown), lastStop, summaries: () => all.summaries() };
  },
  jobs: ({ doctor }) => doctor.jobs(),
  checks: (parts) => ({
    ...new ServerChecks(parts).all(),
    ...new AppChecks(parts).all(),
    restart: parts.lastStop.check(),
  }),
};
