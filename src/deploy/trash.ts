import { randomBytes } from 'node:crypto';
import { renameSync } from 'node:fs';
import { basename, dirname, join, relative } from 'node:path';
import { text } from 'node:stream/consumers';
import type { DataDir } from '../host/data-dir.ts';
import { removeTree } from '../host/scratch.ts';
import { DAY, KIB, SECOND } from '../lib/amounts.ts';
import { BerthError } from '../lib/errors.ts';
import { Locks } from '../lib/locks.ts';
import type { DaemonEvents } from '../model/events.ts';
import { LIMITS } from '../model/limits.ts';
import type { Output } from '../model/output.ts';
import { TRASHED, type TrashItem } from '../model/trash.ts';
import type { Tools } from '../runtime/runtime.ts';
import { type Change, isThere } from '../store/moves.ts';
import type { Store } from '../store/store.ts';

// Files get this ending before they are deleted, so that half of an item never passes for all of it.
const DOOMED = '~deleting';

export interface TrashParts {
  dir: DataDir;
  store: Pick<Store, 'trash'>;
  tools: Tools;
  events: DaemonEvents;
  shutdown: AbortSignal;
}

export interface Discarded extends Pick<TrashItem, 'kind' | 'name' | 'cause' | 'record'> {
  /** Where its files are now. A path that does not exist is left out. */
  paths: readonly string[];
  images?: readonly string[];
  /** With this, its one path gets that name in place of a hidden one, and it never expires. */
  keptAs?: string;
}

/**
 * The only code that deletes a user's data. An item's files stay in the directory that they were in, under a hidden
 * name. That rename needs no right to the files themselves, and never crosses a disk.
 */
export class Trash {
  private readonly locks = new Locks<string>();
  private readonly sizes = new Map<string, number>();

  constructor(private readonly parts: TrashParts) {}

  /** Newest first. */
  items(): TrashItem[] {
    return this.parts.store.trash.all().filter((item) => !this.isDoomed(item));
  }

  pathsOf({ paths }: TrashItem): string[] {
    return paths.map((path) => join(this.parts.dir.root, path));
  }

  /** The change that puts it into the trash, and then prints the way back. */
  put({ paths, images = [], keptAs, ...rest }: Discarded, out: Output): Change {
    const { dir, store } = this.parts;
    const id = randomBytes(4).toString('hex');
    const moves = paths
      .filter(isThere)
      .map((from) => ({ from, to: join(dirname(from), keptAs ?? `${TRASHED}${id}-${basename(from)}`) }));
    const trashedAt = Date.now();
    const item: TrashItem = {
      ...rest,
      id,
      trashedAt,
      expiresAt: keptAs ? null : trashedAt + LIMITS.trash.keptMs,
      paths: moves.map(({ to }) => relative(dir.root, to)),
      images: [...images],
    };
    return {
      moves,
      store: () => store.trash.set(item),
      announce: () =>
        out.step(`${describe(item, keptAs)}: ${out.program} trash:restore ${this.wordFor(item)}`),
    };
  }

  /** The same for storage, if there is any of that name. It stays storage, under a name that says what it is. */
  putReplacedStorage(name: string, out: Output): Change {
    const { storage } = this.parts.dir;
    if (!isThere(join(storage, name))) return {};
    const nameAt = (ms: number): string =>
      `${name.slice(0, 70)}-replaced-${new Date(ms).toISOString().replace(/\D/g, '').slice(0, 14)}`;
    let at = Date.now();
    while (isThere(join(storage, nameAt(at)))) at += SECOND;
    const paths = [join(storage, name)];
    return this.put(
      { kind: 'storage', name, cause: 'replaced', paths, record: null, keptAs: nameAt(at) },
      out,
    );
  }

  /** The change that takes it out. `placeOf` says where each of its paths goes. */
  takeOut(item: TrashItem, placeOf: (path: string) => string): Change {
    return {
      moves: this.pathsOf(item).map((from) => ({ from, to: placeOf(from) })),
      store: () => this.parts.store.trash.remove(item.id),
    };
  }

  /** Keeps it from being deleted or restored by anyone else while `work` runs. */
  hold<T>({ id, name }: TrashItem, signal: AbortSignal, work: (item: TrashItem) => Promise<T>): Promise<T> {
    const checked = (): Promise<T> => {
      const item = this.items().find((each) => each.id === id);
      if (item) return work(item);
      throw new BerthError(`${name} is no longer in the trash.`, {
        advice: 'See what is with',
        command: 'trash:list',
      });
    };
    return this.locks.take(id, checked, signal);
  }

  isHeld({ id }: TrashItem): boolean {
    return this.locks.length(id) > 0;
  }

  /** The item's size on the disk. Undefined if Docker is not there to measure it. */
  async bytesOf(item: TrashItem, signal: AbortSignal): Promise<number | undefined> {
    const { dir, tools } = this.parts;
    if (this.sizes.has(item.id)) return this.sizes.get(item.id);
    let bytes = 0;
    for (const path of item.paths) {
      const spec = { argv: ['du', '-sk', '--', basename(path)], directory: join(dir.root, dirname(path)) };
      const printed = await text(tools.stream(spec, signal)).catch(() => undefined);
      if (printed === undefined) return undefined;
      bytes += Number.parseInt(printed, 10) * KIB;
    }
    this.sizes.set(item.id, bytes);
    return bytes;
  }

  /** Deletes the item for good. Nothing is written until its files are gone, so this works on a full disk. */
  delete(item: TrashItem): Promise<void> {
    const { store, tools, events, shutdown } = this.parts;
    return this.locks.take(item.id, async () => {
      if (!store.trash.all().some(({ id }) => id === item.id)) return;
      const paths = this.pathsOf(item);
      for (const path of paths.filter(isThere)) renameSync(path, path + DOOMED);
      for (const path of paths.map((each) => each + DOOMED)) {
        // What containers have made may not be this user's to delete.
        const argv = ['rm', '-rf', '--', basename(path)];
        await removeTree(path).catch(() =>
          tools.run({ argv, directory: dirname(path), isWritable: true }, shutdown),
        );
      }
      store.trash.remove(item.id);
      this.sizes.delete(item.id);
      await events.emit('trashDeleted', { item });
    });
  }

  /** Deletes the items that have expired, and finishes any deletion that was cut off. */
  async deleteExpired(): Promise<void> {
    for (const item of this.parts.store.trash.all())
      if ((item.expiresAt ?? Number.POSITIVE_INFINITY) <= Date.now() || this.isDoomed(item))
        await this.delete(item);
  }

  private isDoomed(item: TrashItem): boolean {
    return this.pathsOf(item).some((path) => isThere(path + DOOMED));
  }

  /** Its name, unless that would bring back something else. */
  private wordFor({ id, kind, name }: TrashItem): string {
    const alike = this.items().filter((each) => each.name === name);
    return alike.every((each) => each.kind === kind) ? name : id;
  }
}

export function nounOf({ kind }: Pick<TrashItem, 'kind'>): string {
  return kind === 'app' || kind === 'storage' ? kind : 'database';
}

function describe(item: TrashItem, keptAs: string | undefined): string {
  if (keptAs) return `What ${item.name} held is kept as the storage ${keptAs}\nTo go back to it`;
  const where = `is in the trash for ${LIMITS.trash.keptMs / DAY} days`;
  return item.cause === 'replaced'
    ? `The replaced ${nounOf(item)} ${item.name} ${where}. To go back to it`
    : `The ${nounOf(item)} ${item.name} ${where}. To bring it back`;
}
