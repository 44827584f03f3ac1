import { type Verdict, watched } from '../../commands/verdict.ts';
import type { Disk } from '../../deploy/disk.ts';
import { nounOf } from '../../deploy/trash.ts';
import { MINUTE, SECOND } from '../../lib/amounts.ts';
import { databasesFeature } from '../databases/index.ts';
import { domainsFeature } from '../domains/index.ts';
import type { Feature } from '../feature.ts';
import { savedAppsFeature } from '../saved-apps/index.ts';
import { storageFeature } from '../storage/index.ts';
import { trashCommands } from './commands.ts';
import { Returns } from './returns.ts';

// An early deletion stays on the list of problems for this long, so that its alert goes out.
const NOTICE_MS = 60 * MINUTE;

export const trashFeature: Feature<
  { returns: Returns },
  [typeof databasesFeature, typeof domainsFeature, typeof savedAppsFeature, typeof storageFeature]
> = {
  uses: [databasesFeature, domainsFeature, savedAppsFeature, storageFeature],
  commands: trashCommands,
  open(parts) {
    const { apps, events } = parts;
    events.on('trashDeleted', async ({ item }) => {
      // If Docker cannot remove an image now, the next pruning does.
      if (item.kind === 'app') await apps.releaseImages(item.images).catch(() => {});
    });
    return { returns: new Returns(parts) };
  },
  jobs: ({ disk, trash }) => [
    {
      name: 'Emptying the trash',
      everyMs: 10 * SECOND,
      run: () => trash.deleteExpired().then(() => disk.evictFromTrash()),
    },
  ],
  checks: ({ disk }) => ({ trash: watched(10 * SECOND, () => checkEvictions(disk)) }),
};

function checkEvictions({ evicted }: Disk): Verdict[] {
  return evicted
    .filter(({ at }) => Date.now() - at < NOTICE_MS)
    .map(({ item }) => ({
      status: 'warn',
      message: `The disk was nearly full, so the ${item.cause} ${nounOf(item)} ${item.name} has left the trash early, for good.`,
      advice: 'Free some space, or more will follow. See what is left with',
      command: 'trash:list',
      problem: { kind: 'trash', subject: item.id, isNotice: true },
    }));
}
