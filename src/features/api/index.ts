import { domainsFeature } from '../domains/index.ts';
import type { Feature } from '../feature.ts';

export const apiFeature: Feature<object, [typeof domainsFeature]> = {
  uses: [domainsFeature],
  routes: ({ domains }) => ({ paths: { api: async (web) => (await import('./api.ts')).api(web, domains) } }),
};
