import { domainsFeature } from '../domains/index.ts';
import type { Feature } from '../feature.ts';
import { sourcesFeature } from '../sources/index.ts';
import { hooksCommands } from './commands.ts';
import { HookTable } from './hook-table.ts';

export const hooksFeature: Feature<object, [typeof domainsFeature, typeof sourcesFeature]> = {
  uses: [domainsFeature, sourcesFeature],
  commands: hooksCommands,
  tables: [HookTable],
  open({ events, store }) {
    events.on('deployed', ({ release: { app }, followedBefore, job }) => {
      if (followedBefore && !store.followed.of(app) && store.table(HookTable).of(app))
        job.out.warn(
          `The hook of ${app} has nothing to fetch until git:sync, git:from-image or artifact:set is run again.`,
        );
    });
    return {};
  },
  routes: (parts) => ({
    paths: { hooks: async (web) => (await import('./deploy-hooks.ts')).deployHooks(parts, web) },
  }),
};
