import type { DataDir } from '../host/data-dir.ts';
import { type DiskSpace, diskUsageCommand, spaceAt } from '../host/disk-space.ts';
import type { Log } from '../host/log.ts';
import { MIB } from '../lib/amounts.ts';
import { unlessAborted } from '../lib/cancellation.ts';
import { BerthError, messageOf } from '../lib/errors.ts';
import { Locks } from '../lib/locks.ts';
import { LIMITS } from '../model/limits.ts';
import type { Job } from '../model/output.ts';
import type { PropertyName } from '../model/properties.ts';
import type { Images } from '../runtime/runtime.ts';
import type { Store } from '../store/store.ts';
import type { AppLock, AppLocks } from './app-locks.ts';

const WAIT_FOR_DOCKER_MS = 2000;

export interface DiskParts {
  dir: DataDir;
  store: Pick<Store, 'properties' | 'releases'>;
  images: Images;
  locks: AppLocks;
  log: Log;
}

export interface Pruned {
  images: number;
  cacheBytes: number;
}

/** Keeps the disk from filling. docs/server.md states the policy. */
export class Disk {
  private readonly prunes = new Locks<'all'>();
  private dockerDirectories: string[] = [];

  constructor(private readonly parts: DiskParts) {}

  /** `lock` is for a caller that is about to deploy, and has built nothing yet. */
  prune({ lock, allCache = false }: { lock?: AppLock; allCache?: boolean }): Promise<Pruned> {
    const { store, images, locks } = this.parts;
    return this.prunes.take('all', async () => {
      const kept = (): string[] => store.releases.recentImages(this.setting('disk:keep-images'));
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
        cacheBytes: await images.trimBuildCache(allCache ? 0 : this.setting('disk:build-cache-mb') * MIB),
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
    const neededMb = this.setting('disk:min-free-mb');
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
    const short = await shortage();
    if (!short) return;
    throw new BerthError(
      `${short.path} has ${Math.floor(short.freeBytes / MIB)} MB free, and a deploy starts only with ${neededMb} MB.`,
      {
        advice: `See what takes the space with "${await diskUsageCommand(short.path)}" on the server, and free some. Or change that limit with`,
        command: 'disk:set --global min-free-mb <number>',
      },
    );
  }

  private setting(name: Extract<PropertyName, `disk:${string}`>): number {
    return this.parts.store.properties.computed(undefined, name);
  }
}
