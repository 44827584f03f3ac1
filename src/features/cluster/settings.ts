import { parseLoginHost } from '../../model/credentials.ts';
import { isImageReference } from '../../model/image-reference.ts';
import { NOT_FOR_PREVIEWS } from '../../model/lifecycle.ts';
import { oneOf, refuse, trueOrFalse } from '../../model/setting-values.ts';
import { setting } from '../../model/settings.ts';

export const SCHEDULER = {
  selected: setting('scheduler:selected', {
    about: 'docker-local for this server, or swarm for any node',
    adminOnly: true,
    fallback: 'docker-local',
    parse: oneOf('docker-local', 'swarm'),
    ...NOT_FOR_PREVIEWS,
  }),
  encrypt: setting('scheduler:encrypt', {
    about:
      'Whether traffic between nodes is encrypted. Unset, it is where the kernel can, unless the cluster runs unencrypted now',
    adminOnly: true,
    parse: trueOrFalse,
    ...NOT_FOR_PREVIEWS,
  }),
};

export const REGISTRY = {
  pushed: setting('registry:pushed', {
    about: 'The last image that was pushed, so that a restart needs no other push',
    internal: true,
    parse: String,
    ...NOT_FOR_PREVIEWS,
  }),
  server: setting('registry:server', {
    about: 'The registry through which images reach the nodes',
    adminOnly: true,
    parse: parseLoginHost,
    clone: 'copy',
    preview: 'drop',
    restore: 'keep-current',
    title: 'registry',
  }),
  imageRepo: setting('registry:image-repo', {
    about: 'The repository there. Unset, it is berth/<app>',
    adminOnly: true,
    parse: (text) =>
      isImageReference(text) && !/[:@]/.test(text) ? text : refuse(text, 'a repository such as team/shop'),
    clone: 'copy',
    preview: 'drop',
    restore: 'keep-current',
    title: 'image-repo',
  }),
};
