import type { Readable } from 'node:stream';
import type { ImageBuilder } from '../../build/image-builder.ts';
import type { Registries } from '../../fetch/registry.ts';
import { decodeText } from '../../lib/text.ts';
import { NO_APP_JSON, parseAppJson } from '../../model/app-json/parse.ts';
import type { FollowedImage } from '../../model/followed.ts';
import { type ImageReference, repositoryOf } from '../../model/image-reference.ts';
import type { AppName } from '../../model/names.ts';
import type { Job } from '../../model/output.ts';
import { parseProcfile } from '../../model/procfile.ts';
import type { Release } from '../../model/release.ts';
import type { Image, Images } from '../../runtime/runtime.ts';
import type { Store } from '../../store/store.ts';
import type { AppImages } from '../building/app-images.ts';
import type { Deployer, Prepared } from '../deploy.ts';

export interface ImageDeploysParts {
  store: Pick<Store, 'properties' | 'releases' | 'followed'>;
  images: Images;
  registries: Registries;
  appImages: AppImages;
  builder: Pick<ImageBuilder, 'keep'>;
  deployer: Deployer;
}

/** Deploys an image that was built elsewhere. Call each of these in the app's turn. */
export class ImageDeploys {
  constructor(private readonly parts: ImageDeploysParts) {}

  /** Resolves to undefined if it is the image that runs, unless `force` is set. */
  pull(
    app: AppName,
    followed: FollowedImage,
    { force }: { force: boolean },
    outer: Job,
  ): Promise<Release | undefined> {
    const { store, appImages, deployer } = this.parts;
    const { reference } = followed;
    return deployer.deploy(app, `docker-image ${reference}`, outer, async (job) => {
      const restricted = followed.restricted === true;
      const image = await this.claiming(reference, () =>
        appImages.pull(app, reference, { ...job, restricted }),
      );
      if (force || image.id !== store.releases.current(app)?.imageId)
        return this.prepare(app, reference, image, followed, job);
      job.out.step('The image has not changed');
      store.followed.set(app, followed);
      return undefined;
    });
  }

  load(app: AppName, reference: ImageReference, archive: Readable, outer: Job): Promise<Release> {
    const { registries, deployer } = this.parts;
    return deployer.deploy(app, `docker-image ${reference}`, outer, async (job) =>
      this.prepare(
        app,
        reference,
        await this.claiming(reference, () => registries.load(reference, archive, job)),
        undefined,
        job,
      ),
    );
  }

  /** An image that was not on the server before is Berth's to prune. */
  private async claiming(reference: ImageReference, fetch: () => Promise<Image>): Promise<Image> {
    const { images } = this.parts;
    const before = await images.find(reference);
    const image = await fetch();
    if (image.id !== before?.id) await images.claim(image.id, reference);
    return image;
  }

  private async prepare(
    app: AppName,
    reference: ImageReference,
    image: Image,
    followed: FollowedImage | undefined,
    job: Job,
  ): Promise<Prepared> {
    const { store, images, builder, deployer } = this.parts;
    const known =
      image.digests.find((each) => each.startsWith(`${repositoryOf(reference)}@`)) ?? image.digests[0];
    const digest = known?.replace(/.*@/, '') ?? image.id;
    job.out.step(`Deploying ${app} from ${reference} (${digest.slice(7, 19)})`);
    await builder.keep(image);
    const procfilePath = store.properties.computed(app, 'ps:procfile-path') ?? 'Procfile';
    const appJsonPath = store.properties.computed(app, 'app-json:appjson-path') ?? 'app.json';
    const files = await images.readFiles(image.id, image.workingDir, [procfilePath, appJsonPath]);
    const read = <T>(name: string, parse: (text: string) => T): T | undefined => {
      const bytes = files.get(name);
      return bytes && parse(decodeText(bytes, `The image's ${name}`));
    };
    const appJson = read(appJsonPath, parseAppJson) ?? NO_APP_JSON;
    return {
      tasks: appJson.tasks,
      imageId: image.id,
      processes: read(procfilePath, parseProcfile) ?? new Map(),
      config: deployer.configFor(app, appJson, job),
      source: { kind: 'docker-image', reference, digest },
      followed,
    };
  }
}
