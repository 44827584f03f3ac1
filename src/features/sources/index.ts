import type { Feature } from '../../commands/feature.ts';
import { SshIdentity } from '../../git/ssh-identity.ts';
import { messageOf } from '../../lib/errors.ts';
import { unattended } from '../../model/output.ts';
import { ArchiveDeploys } from './archives.ts';
import { artifactCommands } from './artifact-commands.ts';
import { ArtifactDeploys } from './artifacts.ts';
import { gitCommands } from './git-commands.ts';
import { ImageDeploys } from './images.ts';
import { registryCommands } from './registry-commands.ts';
import { Repairs } from './repairs.ts';
import { Sources } from './sources.ts';
import { SyncDeploys } from './syncs.ts';

export type { Repairs } from './repairs.ts';
export { followsNothing, type Sources } from './sources.ts';

export const sourcesFeature: Feature<{
  archives: ArchiveDeploys;
  repairs: Repairs;
  sources: Sources;
  sshIdentity: SshIdentity;
  syncs: SyncDeploys;
}> = {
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
      await locks.hold(app, unattended(shutdown), async (lock) => {
        if (!store.previews.find(app))
          await repairs
            .mend(lock)
            .catch((error) => log.warn({ app }, `Its repository could not be mended: ${messageOf(error)}`));
        await pendingRefs.settle(lock);
      });
  },
};
