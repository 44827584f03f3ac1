import type { Command, Uses } from '../../commands/command.ts';
import { reportCommand } from '../../commands/report.ts';
import { setCommand } from '../../commands/set-command.ts';
import { DISK } from '../../deploy/settings.ts';
import { MIB } from '../../lib/amounts.ts';

type Needs = Uses<'disk'>;

export const diskCommands: readonly Command<Needs>[] = [
  {
    name: 'disk:prune',
    aliases: ['cleanup'],
    about: 'Remove old images and build cache now, as Berth does every hour',
    access: 'admin',
    flags: { cache: { about: 'Remove all of the build cache' } },
    async run({ flags, out }, { disk }) {
      const { images, cacheBytes } = await disk.prune({ allCache: flags.has('cache') });
      out.step(
        `Removed ${images} ${images === 1 ? 'image' : 'images'} and ${Math.round(cacheBytes / MIB)} MB of build cache`,
      );
    },
  },
  setCommand(DISK, 'Change what is pruned, and when a deploy is refused. No value clears the property', {
    example: '--global keep-images 5',
  }),
  reportCommand({
    namespace: 'disk',
    settings: DISK,
    about: 'Show the free space and the pruning policy',
    isServerWide: true,
    fields: {
      'free-mb': {
        about: "The least of the data directory's, Docker's and containerd's file systems",
        readGlobal: async ({ disk }) => Math.floor((await disk.tightest()).freeBytes / MIB),
      },
    },
  }),
];
