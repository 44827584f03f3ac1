import type { Feature } from '../../commands/feature.ts';
import { releasesCommands } from './commands.ts';
import { CrashLoops } from './crash-loops.ts';
import { Promotions } from './promotions.ts';

export const releasesFeature: Feature<{ promotions: Promotions }> = {
  commands: releasesCommands,
  open(daemon) {
    const [crashLoops, promotions] = [new CrashLoops(daemon), new Promotions(daemon)];
    daemon.events.on('crashed', ({ release, dyno }) => crashLoops.note(release, dyno));
    daemon.events.on('deployed', ({ release, job }) => promotions.follow(release, job));
    return { promotions };
  },
};
