import { dirname } from 'node:path';
import type { DataDir } from '../host/data-dir.ts';
import { type DiskSpace, diskUsageCommand, spaceAt } from '../host/disk-space.ts';
import type { Log } from '../host/log.ts';
import { MIB, roughBytes } from '../lib/amounts.ts';
import { scoped, sleep, unlessAborted } from '../lib/cancellation.ts';
import { BerthError, messageOf } from '../lib/errors.ts';
import { Locks } from '../lib/locks.ts';
import { LIMITS } from '../model/limits.ts';
import { DAEMON, type Job } from '../model/output.ts';
import type { Setting } from '../model/settings.ts';
import type { TrashItem } from '../model/trash.ts';
import type { Images } from '../runtime/runtime.ts';
import type { Store } from '../store/store.ts';
import type { AppLock, AppLocks } from './app-locks.ts';
import { DISK } from './settings.ts';
import type { Trash } from './trash.ts';

const WAIT_FOR_DOCKER_MS = 2000;
const WATCH_COPY_MS = 100;

export interface DiskParts {
  dir: DataDir;
  store: Pick<Store, 'events' | 'settings' | 'releases' | 'trash'>;
  images: Images;
  locks: AppLocks;
  log: Log;
  trash: Trash;
}

export interface Pruned {
  images: number;
  cacheBytes: number;
}

/** Keeps the disk from filling. docs/server.md states the policy. */
export class Disk {
  private readonly prunes = new Locks<'all'>();
  private dockerDirectories: string[] = [];
  private copiesUnderWay = 0;
  /** The items that have left the trash early, and when. */
  readonly evicted: { item: TrashItem; at: number }[] = [];

  constructor(private readonly parts: DiskParts) {}

  /** `lock` is for a caller that is about to deploy, and has built nothing yet. */
  prune({ lock, allCache = false }: { lock?: AppLock; allCache?: boolean }): Promise<Pruned> {
    const { store, images, locks } = this.parts;
    return this.prunes.take('all', async () => {
      const kept = (): string[] => [
        ...store.releases.recentImages(this.setting(DISK.keepImages)),
        ...store.trash.images(),
      ];
      store.releases.dropOlder(LIMITS.disk.releaseRecords, kept());
      let removed = 0;
      for (const { id } of await images.own()) {
        if (kept().includes(id)) continue;
        // A deploy under way may have built it, or be about to reuse it.
        const mayBeWanted = (): boolean => locks.busyApps() > (lock ? 1 : 0);
        if (mayBeWanted() && Date.now() - (await images.taggedAt(id)) < LIMITS.disk.unusedImageMs) continue;
        if (kept().includes(id)) continue;
        await images.release(id);
        removed += 1;
      }
      return {
        images: removed,
        cacheBytes: await images.trimBuildCache(allCache ? 0 : this.setting(DISK.buildCacheMb) * MIB),
      };
    });
  }

  /** The file system with the least free space, of the data directory's, Docker's and containerd's. */
  async tightest(): Promise<DiskSpace> {
    const { dir, images } = this.parts;
    const asking = unlessAborted(images.directories(), AbortSignal.timeout(WAIT_FOR_DOCKER_MS));
    // Docker's last answer stands while it gives none, since a full disk may be what has stopped it.
    this.dockerDirectories = await asking.catch(() => this.dockerDirectories);
    const spaces = await Promise.all([dir.root, ...this.dockerDirectories].map(spaceAt));
    const [tightest] = spaces.flatMap((space) => space ?? []).sort((a, b) => a.freeBytes - b.freeBytes);
    return (
      tightest ?? { path: '', freeBytes: Number.POSITIVE_INFINITY, totalBytes: Number.POSITIVE_INFINITY }
    );
  }

  /** Call it before anything is received or built. */
  async requireRoom(lock: AppLock, { out }: Job): Promise<void> {
    const neededMb = this.setting(DISK.minFreeMb);
    const shortage = async (): Promise<DiskSpace | undefined> => {
      const tightest = await this.tightest();
      return tightest.freeBytes < neededMb * MIB ? tightest : undefined;
    };
    for (const allCache of [false, true]) {
      if (!(await shortage())) return;
      out
        .onStderr()
        .step(
          `The disk is nearly full, so Berth is removing ${allCache ? 'all build cache' : 'old images and build cache'}`,
        );
      await this.prune({ lock, allCache }).catch((error) =>
        this.parts.log.warn(`Pruning failed: ${messageOf(error)}`),
      );
    }
    await this.evictFromTrash();
    const short = await shortage();
    if (!short) return;
    throw new BerthError(
      `${short.path} has ${Math.floor(short.freeBytes / MIB)} MB free, and a deploy starts only with ${neededMb} MB.`,
      {
        advice: `See what takes the space with "${await diskUsageCommand(short.path)}" on the server, and free some. Or change that limit with`,
        command: 'disk:set --global min-free-mb <number>',
        needsRoom: true,
      },
    );
  }

  /** While the disk is short, deletes caches and images, and then the oldest items of the trash. */
  async evictFromTrash(): Promise<void> {
    const { store, trash, log } = this.parts;
    const isOld = ({ trashedAt, expiresAt }: TrashItem): boolean =>
      expiresAt !== null && Date.now() - trashedAt >= LIMITS.trash.leastKeptMs;
    const isInTheWay = async (item: TrashItem): Promise<boolean> => {
      const [path] = trash.pathsOf(item);
      const wasCopying = this.copiesUnderWay > 0;
      const isShort = path !== undefined && (await this.lackOfRoom(dirname(path), 0)) !== undefined;
      // A restore that holds the item may be waiting for the app whose push has asked for room.
      return isShort && !trash.isHeld(item) && !wasCopying && this.copiesUnderWay === 0;
    };
    let hasPruned = false;
    for (const item of trash.items().filter(isOld).reverse()) {
      if (!(await isInTheWay(item))) continue;
      if (!hasPruned)
        await this.prune({ allCache: true }).catch((error) =>
          log.warn(`Pruning failed: ${messageOf(error)}`),
        );
      hasPruned = true;
      if (!(await isInTheWay(item))) continue;
      await trash.delete(item);
      this.evicted.push({ item, at: Date.now() });
      const detail = `${item.kind} ${item.name}, as the disk was nearly full`;
      store.events.add({ author: DAEMON, action: 'trash:empty', app: null, detail, exitCode: 0 });
    }
  }

  /** Refuses a copy of that size, if it would leave the disk short. */
  async requireRoomForCopy(directory: string, bytes: number): Promise<void> {
    const error = await this.lackOfRoom(directory, bytes);
    if (error) throw error;
  }

  /**
   * Runs `work`, which copies data, and aborts it if the disk of one of `directories` runs short. Nothing leaves the
   * trash meanwhile, so `work` has to remove a failed copy before it ends.
   */
  copying<T>(directories: readonly string[], job: Job, work: (job: Job) => Promise<T>): Promise<T> {
    this.copiesUnderWay += 1;
    return scoped([job.signal], (scope) => {
      const watch = async (): Promise<never> => {
        for (; ; await sleep(WATCH_COPY_MS, scope.signal))
          for (const directory of directories) await this.requireRoomForCopy(directory, 0);
      };
      if (directories.length > 0) watch().catch((error) => scope.abort(error));
      return work({ ...job, signal: scope.signal });
    }).finally(() => {
      this.copiesUnderWay -= 1;
    });
  }

  private async lackOfRoom(directory: string, bytes: number): Promise<BerthError | undefined> {
    const spare = this.setting(DISK.minFreeMb) * MIB;
    const { freeBytes = Number.POSITIVE_INFINITY } = (await spaceAt(directory)) ?? {};
    if (freeBytes >= bytes + spare) return undefined;
    const size = bytes > 0 ? ` of ${roughBytes(bytes)}` : '';
    const orTrash =
      this.parts.trash.items().length > 0 ? ', for which trash:list shows what the trash takes' : '';
    return new BerthError(
      `The disk has no room for a copy${size}. ${directory} has ${roughBytes(freeBytes)} free, and ${roughBytes(spare)} have to stay so.`,
      { advice: `Free some space${orTrash}, or run`, command: 'disk:prune --cache' },
    );
  }

  private setting(name: Setting<number>): number {
    return this.parts.store.settings.computed(undefined, name);
  }
}
