import { mkdir, readdir, statfs } from 'node:fs/promises';
import { join } from 'node:path';
import type { Uses } from '../../commands/command.ts';
import { DISK } from '../../deploy/settings.ts';
import { flushFileSystem } from '../../host/durable.ts';
import { storageGroup } from '../../host/shared-directory.ts';
import { MIB, roughBytes } from '../../lib/amounts.ts';
import { BerthError } from '../../lib/errors.ts';
import { LIMITS } from '../../model/limits.ts';
import { RESTORING } from '../../model/mounts.ts';
import type { Job } from '../../model/output.ts';
import { imageRepository } from '../../runtime/docker/labels.ts';
import type { Change } from '../../store/moves.ts';
import type { OpenBackup } from './backup.ts';

type Needs = Uses<'dir' | 'installation' | 'runtime' | 'trash'>;

/** Volumes that are unpacked beside the others, under hidden names. */
export interface Unpacked {
  directories: string[];
  /** An older Berth saved only the link to a volume that was on another disk. */
  links: string[];
  /** The changes that put one in place. What has that name is kept under another. */
  changesFor(volume: string, as: string): Change[];
}

// Berth's user may rename another user's directory, but not move it into another directory.
const STAGE = `shopt -s dotglob nullglob; for path in ${RESTORING}/storage/*; do mv -T -- "$path" "${RESTORING}-\${path##*/}"; done`;

/** Brings a backup's images and storage onto the server, where nothing uses them yet. */
export class Unpacking {
  constructor(private readonly parts: Needs) {}

  /** Loads the backup's images, or just the ones in `only`. Resolves to each image's old id and its new one. */
  async images(
    backup: OpenBackup,
    only: readonly string[] | undefined,
    { out }: Job,
  ): Promise<Map<string, string>> {
    const { runtime, installation } = this.parts;
    const wanted: [string, string][] = [];
    for (const [id, name] of backup.about.images)
      if (!only || (only.includes(id) && !(await runtime.images.find(id)))) wanted.push([id, name]);
    if (wanted.length > 0) out.step('Loading the images');
    await backup.loadImages(wanted.map(([, name]) => name));
    const renamed = new Map<string, string>();
    for (const [id, name] of wanted.filter(([each]) => each.startsWith('sha256:'))) {
      const loaded = await runtime.images.find(name);
      if (!loaded) throw new BerthError(`Docker did not load the image ${name}.`, { advice: 'Try again.' });
      const repository = imageRepository(installation);
      const tag = `kept-${loaded.id.slice(-32)}`;
      await runtime.images.tag(loaded.id, repository, tag);
      if (!name.startsWith(`${repository}:`)) await runtime.images.untag(name);
      renamed.set(id, loaded.id);
    }
    return renamed;
  }

  /** With no `volumes`, all of them. What `work` does not put in place is deleted. */
  async storage<T>(
    backup: OpenBackup,
    volumes: readonly string[] | undefined,
    { out, signal }: Job,
    work: (unpacked: Unpacked) => Promise<T>,
  ): Promise<T> {
    const { dir, trash } = this.parts;
    const { about } = backup;
    const directory = join(dir.storage, RESTORING);
    const changesFor = (volume: string, as: string): Change[] => [
      trash.putReplacedStorage(as, out),
      { moves: [{ from: `${directory}-${volume}`, to: join(dir.storage, as) }] },
    ];
    if (volumes?.length === 0) return work({ directories: [], links: [], changesFor });
    await this.clear();
    await this.requireRoom(backup, volumes);
    out.step('Unpacking the storage');
    try {
      await mkdir(directory, { mode: 0o700 });
      await backup.unpackStorage(directory, volumes);
      if (about.storageGroup !== storageGroup())
        await this.asRoot(
          ['chown', '-R', '-h', `--from=:${about.storageGroup}`, `:${storageGroup()}`, RESTORING],
          signal,
        );
      await this.asRoot(['bash', '-ec', STAGE], signal);
      await flushFileSystem(directory);
      const staged = (await readdir(dir.storage, { withFileTypes: true })).filter(({ name }) =>
        name.startsWith(`${RESTORING}-`),
      );
      const namesOf = (isLink: boolean): string[] =>
        staged
          .filter((each) => each.isSymbolicLink() === isLink)
          .map(({ name }) => name.slice(RESTORING.length + 1));
      return await work({ directories: namesOf(false), links: namesOf(true), changesFor });
    } finally {
      await this.clear().catch(() => {});
    }
  }

  /** A restore that was cut off leaves what it had unpacked. */
  async clear(): Promise<void> {
    const names = (await readdir(this.parts.dir.storage)).filter((name) => name.startsWith(RESTORING));
    if (names.length > 0) await this.asRoot(['rm', '-rf', '--', ...names]);
  }

  private async requireRoom(backup: OpenBackup, volumes: readonly string[] | undefined): Promise<void> {
    const { dir, store } = this.parts;
    const bytes = await backup.storageBytes(volumes);
    const { bavail, bsize } = await statfs(dir.storage);
    // Apps that run must not lose their last room to it.
    const spare = volumes ? store.settings.computed(undefined, DISK.minFreeMb) * MIB : 0;
    if (bavail * bsize < bytes + spare)
      throw new BerthError(
        `The storage needs ${roughBytes(bytes + spare)}, and ${dir.storage} has ${roughBytes(bavail * bsize)} free. Nothing was changed.`,
        { advice: 'Free some space, or run', command: 'disk:prune --cache' },
      );
  }

  private asRoot(
    argv: string[],
    signal = AbortSignal.timeout(LIMITS.deploy.releaseCommandMs),
  ): Promise<void> {
    return this.parts.runtime.tools.run(
      { argv, directory: this.parts.dir.storage, isWritable: true },
      signal,
    );
  }
}
