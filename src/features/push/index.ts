import { domainsFeature } from '../domains/index.ts';
import type { Feature } from '../feature.ts';
import { sourcesFeature } from '../sources/index.ts';
import { gitServices } from './commands.ts';
import { PushDeploys } from './push-deploys.ts';
import { Pushes } from './pushes.ts';

export type { ChildDeploys, OtherRefs, Received } from './push-deploys.ts';
export type { PushContext } from './ref-rules.ts';
export { deployableBranches } from './ref-rules.ts';

export const pushFeature: Feature<
  { pushDeploys: PushDeploys; pushes: Pushes },
  [typeof domainsFeature, typeof sourcesFeature]
> = {
  uses: [domainsFeature, sourcesFeature],
  commands: gitServices,
  open(parts) {
    const pushDeploys = new PushDeploys(parts);
    return { pushDeploys, pushes: new Pushes({ ...parts, deploys: pushDeploys }) };
  },
  routes: () => ({ paths: { git: async (web) => (await import('./http/git-gate.ts')).gitGate(web) } }),
};
