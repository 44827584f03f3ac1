import type { Feature } from '../../commands/feature.ts';
import { previewsFeature } from '../previews/index.ts';
import { sourcesFeature } from '../sources/index.ts';
import { gitServices } from './commands.ts';
import { PushDeploys } from './push-deploys.ts';
import { Pushes } from './pushes.ts';

export const pushFeature: Feature<{ pushes: Pushes }> = {
  commands: gitServices,
  open(_daemon, others) {
    const deploys = new PushDeploys(others.use(previewsFeature));
    return { pushes: new Pushes({ ...others.use(sourcesFeature), deploys }) };
  },
};
