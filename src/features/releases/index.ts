import { domainsFeature } from '../domains/index.ts';
import type { Feature } from '../feature.ts';
import { releasesCommands } from './commands.ts';
import { CrashLoops } from './crash-loops.ts';
import { Promotions } from './promotions.ts';
import { CRASH_LOOPS, RELEASES } from './settings.ts';

export { CRASH_LOOPS } from './settings.ts';

export const releasesFeature: Feature<{ promotions: Promotions }, [typeof domainsFeature]> = {
  uses: [domainsFeature],
  settings: [RELEASES, CRASH_LOOPS],
  commands: releasesCommands,
  open(daemon) {
    const crashLoops = new CrashLoops(daemon);
    const promotions = new Promotions(daemon);
    daemon.events.on('crashed', ({ release, dyno }) => crashLoops.note(release, dyno));
    daemon.events.on('deployed', ({ release, job }) => promotions.follow(release, job));
    return { promotions };
  },
};
