import { parseBuilderFiles } from '../../build/added-builder.ts';
import { BUILT_IN, languagesWith } from '../../build/detect.ts';
import type { Uses } from '../../commands/command.ts';
import { BUILDER } from '../../deploy/building/settings.ts';
import { BerthError, shown } from '../../lib/errors.ts';
import { decodeText, listed } from '../../lib/text.ts';
import { type AddedBuilder, DETECTING_BUILDERS } from '../../model/builders.ts';
import type { ImageReference } from '../../model/image-reference.ts';
import type { Job } from '../../model/output.ts';
import { imageRepository, LABEL } from '../../runtime/docker/labels.ts';
import type { Images } from '../../runtime/runtime.ts';

type Needs = Uses<'installation' | 'registries'> & { images: Images };

/** Languages that come from images. Each image is read once, as it is added. */
export class CustomBuilders {
  constructor(private readonly parts: Needs) {}

  /** As detection tries them. Only an added one has an image. */
  inOrder(): { name: string; image: string | null; markers: readonly string[] }[] {
    const added = this.all();
    return languagesWith(added).map(({ name, markers }) => ({
      name,
      image: added.find((builder) => builder.name === name)?.reference ?? null,
      markers,
    }));
  }

  private all(): AddedBuilder[] {
    return this.parts.store.builders.all();
  }

  /** Every name that `builder:set <app> selected` takes. */
  requireSelectable(name: string): void {
    const names = this.inOrder().map((builder) => builder.name);
    if (names.includes(name) || DETECTING_BUILDERS.includes(name)) return;
    throw new BerthError(`There is no builder ${shown(name)}.`, { advice: `Choose ${listed(names, 'or')}.` });
  }

  /** One of the same name is replaced. */
  async add(name: string, reference: ImageReference, job: Job): Promise<AddedBuilder> {
    const { store, images, registries, installation } = this.parts;
    const isTaken = BUILT_IN.some((builder) => builder.name === name) || DETECTING_BUILDERS.includes(name);
    if (isTaken || !/^[a-z][a-z0-9-]{0,39}$/.test(name)) {
      throw new BerthError(
        `${shown(name)} is ${isTaken ? 'a built-in builder' : 'not a valid builder name'}.`,
        {
          advice: 'Use up to 40 lower-case letters, digits and dashes, such as my-elixir.',
        },
      );
    }
    const { id, labels } = await registries.pull(reference, store.credentials.of(undefined, 'registry'), job);
    const directory = labels.get(LABEL.builder);
    if (!directory) {
      throw new BerthError(`${reference} is not a builder: it has no ${LABEL.builder} label.`, {
        advice: `Add "LABEL ${LABEL.builder}=/builder" to its Dockerfile, with "markers" and "Dockerfile" in that directory.`,
      });
    }
    const files = await images.readFiles(id, directory, ['markers', 'Dockerfile', 'Procfile']);
    const parsed = parseBuilderFiles(
      new Map([...files].map(([file, bytes]) => [file, decodeText(bytes, file)])),
    );
    // The tag names the content, so a replaced builder does not reuse what the old one built.
    const repository = `${imageRepository(installation)}-builders`;
    const tag = `${name}-${id.slice(-12)}`;
    await images.tag(id, repository, tag);
    const old = this.all().find((builder) => builder.name === name);
    const builder = { name, reference, image: `${repository}:${tag}`, ...parsed };
    store.builders.set(builder);
    if (old && old.image !== builder.image) await images.untag(old.image);
    return builder;
  }

  async remove(name: string): Promise<void> {
    const { store, images } = this.parts;
    const builder = this.all().find((each) => each.name === name);
    if (!builder) {
      throw new BerthError(`No builder ${shown(name)} has been added.`, {
        advice: 'See them with',
        command: 'builders:list',
      });
    }
    const [holder] = store.settings.holders(BUILDER.selected, name);
    if (holder !== undefined) {
      throw new BerthError(`${name} is selected for ${holder || 'every app'}.`, {
        advice: 'First clear that with',
        command: `builder:set ${holder || '--global'} selected`,
      });
    }
    store.builders.remove(name);
    await images.untag(builder.image);
  }
}
