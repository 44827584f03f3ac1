import { createHash } from 'node:crypto';
import { existsSync } from 'node:fs';
import type { Rescue } from '../../containers/extensions.ts';
import { flushFileSystem } from '../../host/durable.ts';
import { type TarEntry, tarEntries } from '../../host/tar.ts';
import { dynoKey } from '../../model/dynos.ts';
import { isWithin } from '../../model/mounts.ts';
import type { AppName } from '../../model/names.ts';
import type { Job } from '../../model/output.ts';
import { mainImageOf } from '../../model/services.ts';
import type { Container, Image, Runtime } from '../../runtime/runtime.ts';
import type { Store } from '../../store/store.ts';
import { MountTable } from './mount-table.ts';
import type { Storage } from './storage.ts';

// Dockerfiles declare these for speed, or for a laptop's bind mounts, and not to keep anything.
const DISPOSABLE =
  /^\/(?:tmp|run|dev|sys|proc|var\/(?:tmp|run|cache|log))(?:\/|$)|\/(?:node_modules|vendor|\.venv)$/;

export interface ImageVolumesParts {
  store: Store;
  runtime: Pick<Runtime, 'archiveOf' | 'images' | 'list' | 'tools'>;
  storage: Storage;
}

/** Files that a container has written into a volume of Docker's own, which goes when that container does. */
interface UnsavedFiles {
  container: Container;
  path: string;
  /** The storage that they belong in. */
  name: string;
}

/** Turns an image's VOLUME into the app's storage. Docker would give each container an empty one. */
export class ImageVolumes {
  constructor(private readonly parts: ImageVolumesParts) {}

  /**
   * Mounts storage on each VOLUME that is for data. One that the image has filled may hold its code, which storage
   * would hide from later deploys, so it counts as data only once the app has written there.
   */
  async keep(app: AppName, image: Image, isNewCode: boolean, job: Job): Promise<Rescue | undefined> {
    const { store, runtime, storage } = this.parts;
    const { out } = job;
    const unsaved: UnsavedFiles[] = [];
    const paths = store.apps.parentOf(app) ? [] : image.volumes.filter((path) => !DISPOSABLE.test(path));
    for (const path of paths) {
      const mountTable = store.table(MountTable);
      const mount = mountTable.of(app).findLast(({ target }) => isWithin(path, target));
      if (mount && !(mount.isForVolume && mount.target === path)) continue;
      const name = mount?.source ?? this.nameFor(app, path);
      const isFilled =
        (isNewCode || !mount) && (await hasFiles(runtime.images.archiveOf(image.id, path, job.signal)));
      const lost = `What the app writes to VOLUME ${path} is lost at each deploy and restart`;
      if (!mount && isFilled && isWithin(image.workingDir, path)) {
        if (isNewCode) out.warn(`${lost}, as its code is there too. Keep data in a VOLUME of its own.`);
        continue;
      }
      // Someone has unmounted it.
      if (!mount && store.table(MountTable).ownerOf(name) === app) {
        if (isNewCode) out.warn(`${lost}. To keep it: ${out.program} storage:mount ${app} ${name}:${path}`);
        continue;
      }
      const writers = await this.writersOf(app, path, job.signal);
      if (!mount && isFilled && writers.length === 0) continue;
      unsaved.push(...writers.map((container) => ({ container, path, name })));
      if (isFilled && isNewCode)
        out.warn(
          `The storage ${name} hides the files that the image has in ${path}. To use those: ${out.program} storage:unmount ${app} ${path}`,
        );
      if (mount) continue;
      await storage.ensure(name);
      // An image may prepare empty directories there, with their owners.
      if (!isFilled) await this.unpack(runtime.images.archiveOf(image.id, path, job.signal), name, job);
      store.table(MountTable).claim(name, app);
      store.table(MountTable).set(app, { source: name, target: path, readOnly: false, isForVolume: true });
      out.step(`VOLUME ${path} is kept as the storage ${name}`);
      void out.detail(
        `During a deploy, old and new containers share it. If they must not: ${out.program} checks:disable ${app}`,
      );
    }
    return unsaved.length > 0 ? (rescuer) => this.rescue(unsaved, rescuer) : undefined;
  }

  /** Call it once their containers have stopped, so that each file is whole. */
  private async rescue(unsaved: readonly UnsavedFiles[], job: Job): Promise<void> {
    for (const { container, path, name } of unsaved) {
      job.out.step(
        `Copying what ${container.type}.${container.index} wrote in ${path} to the storage ${name}`,
      );
      await this.unpack(this.parts.runtime.archiveOf(container.id, path, job.signal), name, job);
    }
  }

  /** Whether a container of the app has files of its own there, which a new mount would hide. */
  async hasFilesAt(app: AppName, path: string, signal: AbortSignal): Promise<boolean> {
    const { runtime } = this.parts;
    const [container] = await this.containersOf(app);
    return container !== undefined && hasFiles(runtime.archiveOf(container.id, path, signal));
  }

  /** Another app's storage, or what a destroyed app left, is never taken over. */
  private nameFor(app: AppName, path: string): string {
    const { store, storage } = this.parts;
    for (let count = 1; ; count++) {
      const name = `${app.slice(0, 50)}${slugOf(path)}${count > 1 ? `-${count}` : ''}`;
      const mountTable = store.table(MountTable);
      const isElsewhere = mountTable.of(app).some(({ source, target }) => source === name && target !== path);
      if (
        !existsSync(storage.pathOf(name)) ||
        (store.table(MountTable).ownerOf(name) === app && !isElsewhere)
      )
        return name;
    }
  }

  /** web.1 comes last, so that its files win. */
  private async writersOf(app: AppName, path: string, signal: AbortSignal): Promise<Container[]> {
    const { store, runtime } = this.parts;
    const release = store.releases.current(app);
    const holders = (await this.containersOf(app)).filter(({ volumes }) => volumes.includes(path));
    if (!release || holders.length === 0) return [];
    const original = await listingOf(runtime.images.archiveOf(mainImageOf(release), path, signal));
    const writers: Container[] = [];
    for (const each of holders)
      if ((await listingOf(runtime.archiveOf(each.id, path, signal))) !== original) writers.push(each);
    return writers.reverse();
  }

  /** Those of the app's dynos, web.1 first. */
  private async containersOf(app: AppName): Promise<Container[]> {
    const keys = this.parts.store.apps.find(app)?.dynos.map(dynoKey) ?? [];
    const rank = ({ type, index }: Container): number => (type === 'web' ? 1 / index : 0);
    const all = await this.parts.runtime.list(app);
    return all.filter((each) => keys.includes(dynoKey(each))).sort((a, b) => rank(b) - rank(a));
  }

  private async unpack(archive: AsyncIterable<Buffer>, name: string, { signal }: Job): Promise<void> {
    const directory = this.parts.storage.pathOf(name);
    const argv = ['tar', '-x', '--numeric-owner', '--strip-components=1'];
    await this.parts.runtime.tools.run({ argv, directory, isWritable: true, input: archive }, signal);
    await flushFileSystem(directory);
  }
}

/** The underscore marks where the app's name ends, since no app's name has one. */
function slugOf(path: string): string {
  return `_${path
    .slice(1)
    .replace(/[^\w.]+/g, '-')
    .slice(-40)}`;
}

function isFile({ name, type }: TarEntry): boolean {
  return type !== 'directory' && !/\/\.(?:git(?:keep|ignore)|keep)$/.test(name);
}

async function hasFiles(archive: AsyncIterable<Buffer>): Promise<boolean> {
  for await (const entry of tarEntries(archive)) if (isFile(entry)) return true;
  return false;
}

/** Changes with any file's name, size or time. */
async function listingOf(archive: AsyncIterable<Buffer>): Promise<string> {
  const hash = createHash('sha256');
  for await (const entry of tarEntries(archive))
    if (isFile(entry))
      hash.update(`${entry.name}\0${entry.type === 'file' ? `${entry.size} ${entry.modifiedAt}` : ''}\0`);
  return hash.digest('hex');
}
