import type { Feature } from '../feature.ts';
import { Sleeper } from './sleeper.ts';

export type { Sleeper } from './sleeper.ts';

export const sleepFeature: Feature<{ sleeper: Sleeper }> = {
  open(daemon) {
    const sleeper = new Sleeper(daemon);
    daemon.events.on('wakeRequested', ({ app }) => sleeper.wake(app));
    return { sleeper };
  },
  jobs: ({ sleeper }) => [
    { name: 'Putting apps to sleep', afterMs: 1000, everyMs: 1000, run: () => sleeper.putIdleToSleep() },
  ],
};
