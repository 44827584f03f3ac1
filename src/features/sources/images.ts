import type { Readable } from 'node:stream';
import type { Uses } from '../../commands/command.ts';
import { PS } from '../../containers/settings.ts';
import type { AppLock } from '../../deploy/app-locks.ts';
import { APP_JSON } from '../../deploy/building/settings.ts';
import type { Code } from '../../deploy/code.ts';
import { decodeText } from '../../lib/text.ts';
import { NO_APP_JSON, parseAppJson } from '../../model/app-json/parse.ts';
import type { FollowedImage } from '../../model/followed.ts';
import { type ImageReference, repositoryOf } from '../../model/image-reference.ts';
import type { AppName } from '../../model/names.ts';
import type { Job } from '../../model/output.ts';
import { fetchingFor } from '../../model/output.ts';
import { parseProcfile } from '../../model/procfile.ts';
import type { Release } from '../../model/release.ts';
import { mainImageOf } from '../../model/services.ts';
import type { Image, Images } from '../../runtime/runtime.ts';

type Needs = Uses<'appImages' | 'builder' | 'deployer' | 'registries'> & { images: Images };

/** Deploys an image that was built elsewhere. */
export class ImageDeploys {
  constructor(private readonly parts: Needs) {}

  /** Resolves to undefined if it is the image that runs, unless `force` is set. */
  pull(
    lock: AppLock,
    followed: FollowedImage,
    { force }: { force: boolean },
    outer: Job,
  ): Promise<Release | undefined> {
    const { store, appImages, deployer } = this.parts;
    const { app } = lock;
    const { reference } = followed;
    const fetch = async (job: Job): Promise<Code | undefined> => {
      const asker = fetchingFor(followed.publicOnly ? 'limited' : 'administrator', job);
      const image = await this.claiming(reference, () => appImages.pull(app, reference, asker));
      const live = store.releases.current(app);
      if (force || !live || image.id !== mainImageOf(live))
        return this.codeOf(app, reference, image, followed, job);
      job.out.step('The image has not changed');
      store.followed.set(app, followed);
      return undefined;
    };
    return deployer.deploy(lock, { label: `docker-image ${reference}`, fetch }, outer);
  }

  load(lock: AppLock, reference: ImageReference, archive: Readable, outer: Job): Promise<Release> {
    const { registries, deployer } = this.parts;
    const fetch = async (job: Job): Promise<Code> => {
      const image = await this.claiming(reference, () => registries.load(reference, archive, job));
      return this.codeOf(lock.app, reference, image, undefined, job);
    };
    return deployer.deploy(lock, { label: `docker-image ${reference}`, fetch }, outer);
  }

  /** An image that was not on the server before is Berth's to prune. */
  private async claiming(reference: ImageReference, fetch: () => Promise<Image>): Promise<Image> {
    const { images } = this.parts;
    const before = await images.find(reference);
    const image = await fetch();
    if (image.id !== before?.id) await images.claim(image.id, reference);
    return image;
  }

  private async codeOf(
    app: AppName,
    reference: ImageReference,
    image: Image,
    followed: FollowedImage | undefined,
    job: Job,
  ): Promise<Code> {
    const { store, images, builder } = this.parts;
    const known =
      image.digests.find((each) => each.startsWith(`${repositoryOf(reference)}@`)) ?? image.digests[0];
    const digest = known?.replace(/.*@/, '') ?? image.id;
    job.out.step(`Deploying ${app} from ${reference} (${digest.slice(7, 19)})`);
    await builder.keep(image);
    const procfilePath = store.settings.computed(app, PS.procfilePath) ?? 'Procfile';
    const appJsonPath = store.settings.computed(app, APP_JSON.appjsonPath) ?? 'app.json';
    const files = await images.readFiles(image.id, image.workingDir, [procfilePath, appJsonPath]);
    const read = <T>(name: string, parse: (text: string) => T): T | undefined => {
      const bytes = files.get(name);
      return bytes && parse(decodeText(bytes, `The image's ${name}`));
    };
    return {
      appJson: read(appJsonPath, parseAppJson) ?? NO_APP_JSON,
      imageId: image.id,
      processes: read(procfilePath, parseProcfile) ?? new Map(),
      source: { kind: 'docker-image', reference, digest },
      followed,
    };
  }
}
