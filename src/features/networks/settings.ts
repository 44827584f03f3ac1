// A network lets an app reach others, so no copy of the app joins it, and no restore puts the app back on it.
import { setting } from '../../model/settings.ts';

const NETWORKS = {
  only: 'app',
  adminOnly: true,
  parse: (text: string): string =>
    text
      .split(/[\s,]+/)
      .filter(Boolean)
      .join(','),
  clone: 'drop',
  preview: 'drop',
  restore: 'keep-current',
  title: 'networks',
} as const;

export const NETWORK = {
  attachPostCreate: setting('network:attach-post-create', {
    about: 'Networks, with commas between, that a container is on from its start',
    ...NETWORKS,
  }),
  attachPostDeploy: setting('network:attach-post-deploy', {
    about: 'Networks that it joins once it has passed its checks',
    ...NETWORKS,
  }),
  initialNetwork: setting('network:initial-network', {
    about: 'The same as attach-post-create',
    ...NETWORKS,
  }),
};
