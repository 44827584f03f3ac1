import type { Registries } from '../../fetch/registry.ts';
import { BerthError } from '../../lib/errors.ts';
import type { HostCredentials } from '../../model/credentials.ts';
import type { ImageReference } from '../../model/image-reference.ts';
import type { Job } from '../../model/output.ts';
import type { Images } from '../../runtime/runtime.ts';

/**
 * Keeps base images in Docker. BuildKit uses one that is there, and otherwise asks the registry at every build: an
 * outage would then fail a cached build, and a tag that has moved would rebuild everything.
 */
export class BaseImages {
  constructor(
    private readonly images: Images,
    private readonly registries: Registries,
  ) {}

  /** Resolves to when the image was last known to be the newest of its name. Undefined if it could not be had. */
  async keep(
    reference: ImageReference,
    { credentials, refreshes }: { credentials: readonly HostCredentials[]; refreshes: boolean },
    job: Job,
  ): Promise<number | undefined> {
    const { images, registries } = this;
    const local = await images.find(reference);
    if (local && !refreshes) return registries.pulledAt(local) ?? images.taggedAt(local.id);
    const pulled = await registries.pull(reference, credentials, job, { mustAsk: true }).catch((error) => {
      // Without it, the build fails next with better advice, or gets by on its cache.
      if (local || job.signal.aborted || !(error instanceof BerthError)) throw error;
    });
    if (!pulled) return undefined;
    if (local && local.id !== pulled.id) await images.removeIfUnnamed(local.id);
    return Date.now();
  }
}
