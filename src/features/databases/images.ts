import type { Uses } from '../../commands/command.ts';
import type { Database } from '../../model/databases.ts';
import type { ImageReference } from '../../model/image-reference.ts';
import { type Job, unattended } from '../../model/output.ts';
import { imageRepository } from '../../runtime/docker/labels.ts';
import type { Images } from '../../runtime/runtime.ts';
import { DatabaseTable } from './database-table.ts';

type Needs = Uses<'installation' | 'registries' | 'shutdown'> & { images: Images };

/** A database stays on the very image that it was created with, under a name that Berth's pruning leaves alone. */
export class DatabaseImages {
  constructor(private readonly parts: Needs) {}

  /** Resolves to that name. */
  async pin(reference: ImageReference, job: Job, name?: string): Promise<string> {
    const { store, images, registries } = this.parts;
    const { id } = await registries.pull(reference, store.credentials.of(undefined, 'registry'), job);
    const pinned = name ?? this.nameOf(id);
    const [repository = '', tag = ''] = pinned.split(':');
    await images.tag(id, repository, tag);
    return pinned;
  }

  /** Pulls the database's image again, after someone has removed it from Docker. */
  async fetchAgain({ reference, image }: Database): Promise<void> {
    await this.pin(
      reference as ImageReference,
      unattended(this.parts.shutdown, 'the pull of an image'),
      image,
    );
  }

  /** For an image that was pinned for a database whose creation was then cut off. */
  async releaseUnused(reference: string): Promise<void> {
    const found = await this.parts.images.find(reference);
    if (found) await this.release({ image: this.nameOf(found.id) });
  }

  async release({ image }: Pick<Database, 'image'>): Promise<void> {
    const { store, images } = this.parts;
    const databaseTable = store.table(DatabaseTable);
    const wanted = [...databaseTable.all().map((other) => other.image), ...store.trash.images()];
    if (!wanted.includes(image)) await images.untag(image);
  }

  private nameOf(id: string): string {
    return `${imageRepository(this.parts.installation)}-databases:${id.slice(-32)}`;
  }
}
