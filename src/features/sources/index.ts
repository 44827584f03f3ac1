import { SshIdentity } from '../../git/ssh-identity.ts';
import { messageOf } from '../../lib/errors.ts';
import { unattended } from '../../model/output.ts';
import { domainsFeature } from '../domains/index.ts';
import type { Feature } from '../feature.ts';
import { ArchiveDeploys } from './archives.ts';
import { artifactCommands } from './artifact-commands.ts';
import { ArtifactDeploys } from './artifacts.ts';
import { gitCommands } from './git-commands.ts';
import { ImageDeploys } from './images.ts';
import { registryCommands } from './registry-commands.ts';
import { Repairs } from './repairs.ts';
import { ARCHIVE } from './settings.ts';
import { Sources } from './sources.ts';
import { SyncDeploys } from './syncs.ts';

export type { Repairs } from './repairs.ts';
export { ARCHIVE } from './settings.ts';
export { followsNothing, type Sources } from './sources.ts';

export const sourcesFeature: Feature<
  {
    archives: ArchiveDeploys;
    repairs: Repairs;
    sources: Sources;
    sshIdentity: SshIdentity;
    syncs: SyncDeploys;
  },
  [typeof domainsFeature]
> = {
  uses: [domainsFeature],
  settings: [ARCHIVE],
  commands: [...artifactCommands, ...gitCommands, ...registryCommands],
  open(daemon) {
    const syncs = new SyncDeploys(daemon);
    const images = new ImageDeploys({ ...daemon, images: daemon.runtime.images });
    return {
      archives: new ArchiveDeploys(daemon),
      repairs: new Repairs(daemon),
      sources: new Sources({ ...daemon, artifacts: new ArtifactDeploys(daemon), images, syncs }),
      sshIdentity: new SshIdentity(daemon.dir),
      syncs,
    };
  },
  /** Puts right what a power cut or a killed daemon has left in the repositories. */
  async prepare({ store, locks, repairs, pendingRefs, log, shutdown }) {
    for (const app of store.apps.names())
      await locks.hold(app, unattended(shutdown, 'a check of its repository'), async (lock) => {
        if (!store.apps.parentOf(app))
          await repairs
            .mend(lock)
            .catch((error) => log.warn({ app }, `Its repository could not be mended: ${messageOf(error)}`));
        await pendingRefs.settle(lock);
      });
  },
};
