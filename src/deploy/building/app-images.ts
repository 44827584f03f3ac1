import type { Registries } from '../../fetch/registry.ts';
import { publicAddressOf } from '../../host/public-hosts.ts';
import { BerthError } from '../../lib/errors.ts';
import type { Config } from '../../model/config.ts';
import { type ImageReference, registryOf } from '../../model/image-reference.ts';
import type { AppName } from '../../model/names.ts';
import type { Job } from '../../model/output.ts';
import { fetchingFor } from '../../model/output.ts';
import { SERVER } from '../../model/principal.ts';
import { LABEL } from '../../runtime/docker/labels.ts';
import type { Image, Images } from '../../runtime/runtime.ts';
import type { Store } from '../../store/store.ts';
import { imagesIn } from './dockerfile-reach.ts';

/** Gets images for an app. A limited key gets only what the app's own logins could pull from outside the server. */
export class AppImages {
  constructor(
    private readonly store: Pick<Store, 'credentials' | 'releases'>,
    private readonly images: Images,
    private readonly registries: Registries,
  ) {}

  async pull(app: AppName, reference: ImageReference, job: Job): Promise<Image> {
    if (job.by.may('use', SERVER))
      return this.registries.pull(reference, this.store.credentials.of(app, 'registry'), job);
    await this.requireReachable(app, reference);
    return this.registries.pull(reference, this.store.credentials.ownOf(app, 'registry'), job);
  }

  /** One that a plan depends on. As a base image does, it stays as it is once it is here. */
  async base(app: AppName, reference: ImageReference, isAppsChoice: boolean, job: Job): Promise<Image> {
    const asker = isAppsChoice ? job : fetchingFor('administrator', job);
    const local = asker.by.may('use', SERVER) ? await this.images.find(reference) : undefined;
    return local ?? this.pull(app, reference, asker);
  }

  /** Docker builds from any image that it has, so each has to be one that this app could have pulled. */
  async admitDockerfile(app: AppName, dockerfile: string, config: Config, job: Job): Promise<void> {
    for (const reference of imagesIn(dockerfile, config)) {
      await this.requireReachable(app, reference);
      const local = await this.images.find(reference);
      if (local && !this.isCommonBase(app, reference, local)) await this.pull(app, reference, job);
    }
  }

  /** Under an official image's kind of name, and not some app's own. */
  private isCommonBase(app: AppName, reference: ImageReference, { id, labels }: Image): boolean {
    const isAnothers = this.store.releases.appsThatRan(id).some((other) => other !== app);
    const isById = /^(?:sha256:|[0-9a-f]+$)/.test(reference);
    return (
      /^(?:docker\.io\/)?(?:library\/)?[^/]+$/.test(reference) &&
      !isById &&
      !isAnothers &&
      !labels.has(LABEL.builtBy)
    );
  }

  /** A registry that an administrator logged the app in to is in reach, wherever it is. */
  private async requireReachable(app: AppName, reference: ImageReference): Promise<void> {
    const registry = registryOf(reference);
    if (/^(?:docker\.io\/)?(?:library\/)?berth-[0-9a-f]{12}\b/.test(reference))
      throw new BerthError(`${reference} is one of Berth's own images, which a limited key cannot use.`, {
        advice: 'Name one from a registry.',
      });
    if (
      registry === undefined ||
      registry === 'docker.io' ||
      this.store.credentials.ownOf(app, 'registry').some(({ host }) => host === registry)
    )
      return;
    await publicAddressOf(registry.replace(/:\d+$/, ''));
  }
}
