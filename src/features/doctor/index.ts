import type { Feature } from '../../commands/feature.ts';
import { AppChecks } from './app-checks.ts';
import { doctorCommands } from './commands.ts';
import { Doctor } from './doctor.ts';
import { ServerChecks } from './server-checks.ts';

export const doctorFeature: Feature<{ doctor: Doctor }> = {
  commands: doctorCommands,
  open: (_daemon, others) => ({ doctor: new Doctor(others) }),
  checks: (daemon) => ({ ...new ServerChecks(daemon).all(), ...new AppChecks(daemon).all() }),
};
