import { createDispatcher } from '../../commands/dispatcher.ts';
import type { Feature } from '../../commands/feature.ts';
import { MINUTE } from '../../lib/amounts.ts';
import { backupsFeature } from '../backups/index.ts';
import { databasesFeature } from '../databases/index.ts';
import { Selftest } from './selftest.ts';
import { Throwaways } from './throwaways.ts';

export const selftestFeature: Feature<{ selftest: Selftest }> = {
  commands: [
    {
      name: 'selftest',
      about:
        'Prove that this server works: push, change, restart, roll back, back up and restore a throwaway app, and remove it. Exit 1 with a report if a step fails',
      access: 'admin',
      flags: { 'no-sshd': { about: "Push only to Berth's own SSH port, and not through the system's sshd" } },
      run: (call, { selftest }) => selftest.run(call),
    },
  ],
  open(daemon, others) {
    const selftest = new Selftest({
      ...daemon,
      scratchBackups: others.use(backupsFeature).scratchBackups,
      throwaways: new Throwaways(others.use(databasesFeature)),
      dispatcherFor: (table) => createDispatcher(table, (command) => others.partsFor(command), daemon.log),
    });
    return { selftest };
  },
  jobs: ({ selftest }) => [
    { name: 'Removing what a selftest left', everyMs: MINUTE, run: () => selftest.removeLeftovers() },
  ],
};
