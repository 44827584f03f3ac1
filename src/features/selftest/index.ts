import { createDispatcher } from '../../commands/dispatcher.ts';
import { MINUTE } from '../../lib/amounts.ts';
import { backupsFeature } from '../backups/index.ts';
import { databasesFeature } from '../databases/index.ts';
import { domainsFeature } from '../domains/index.ts';
import type { Feature } from '../feature.ts';
import { storageFeature } from '../storage/index.ts';
import { Selftest } from './selftest.ts';
import { SELFTEST } from './settings.ts';
import { Throwaways } from './throwaways.ts';

export const selftestFeature: Feature<
  { selftest: Selftest },
  [typeof backupsFeature, typeof databasesFeature, typeof domainsFeature, typeof storageFeature]
> = {
  uses: [backupsFeature, databasesFeature, domainsFeature, storageFeature],
  settings: [SELFTEST],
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
  open(daemon, all) {
    const selftest = new Selftest({
      ...daemon,
      throwaways: new Throwaways(daemon),
      dispatcherFor: (table) => createDispatcher(table, (command) => all.partsFor(command), daemon.log),
    });
    return { selftest };
  },
  jobs: ({ selftest }) => [
    { name: 'Removing what a selftest left', everyMs: MINUTE, run: () => selftest.removeLeftovers() },
  ],
};
