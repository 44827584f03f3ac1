import type { Extensions } from '../containers/extensions.ts';
import { Repository } from '../git/repository.ts';
import type { DataDir } from '../host/data-dir.ts';
import { BerthError } from '../lib/errors.ts';
import type { DaemonEvents } from '../model/events.ts';
import { type AppName, noSuchApp, OWN_SITE } from '../model/names.ts';
import type { Job } from '../model/output.ts';
import { branchOf, TRIES } from '../model/refs.ts';
import { type App, rebuildableCommitOf } from '../model/release.ts';
import { imagesOf } from '../model/services.ts';
import type { TrashItem } from '../model/trash.ts';
import type { Route } from '../proxy/routes.ts';
import type { Runtime } from '../runtime/runtime.ts';
import type { Extract } from '../store/extracts.ts';
import { extractOf } from '../store/extracts.ts';
import type { Change } from '../store/moves.ts';
import type { Store } from '../store/store.ts';
import { routeOf } from '../supervisor/route.ts';
import type { Supervisor } from '../supervisor/supervisor.ts';
import type { AppLock, AppLocks } from './app-locks.ts';
import { GIT, THROWAWAY } from './settings.ts';
import type { Trash } from './trash.ts';

export interface AppsParts {
  dir: DataDir;
  store: Store;
  runtime: Runtime;
  locks: AppLocks;
  extensions: Extensions;
  events: DaemonEvents;
  supervisor: Supervisor;
  trash: Trash;
  startMs: number;
}

/** What the trash keeps of an app, besides its repository. */
export interface TrashedApp {
  extract: Extract;
  /** The extract may say that it is stopped, if a restore stopped it in order to replace it. */
  shouldRun: boolean;
}

/** Creates and destroys apps, and answers questions about them. */
export class Apps {
  constructor(private readonly parts: AppsParts) {}

  names(): AppName[] {
    return this.parts.store.apps.names();
  }

  exists(name: AppName): boolean {
    return this.parts.store.apps.find(name) !== undefined;
  }

  require(name: AppName, mayBeNew = false): App {
    const app = this.parts.store.apps.find(name);
    if (app) return app;
    throw noSuchApp(name, mayBeNew);
  }

  /** `except` may have its hostnames already. */
  requireFree(name: AppName, except?: AppName): void {
    if (this.exists(name))
      throw new BerthError('Name is already taken', {
        advice: 'See that app with',
        command: `apps:report ${name}`,
      });
    this.parts.extensions.checkName(name, except);
    if (name === OWN_SITE)
      throw new BerthError(`${name} is reserved for Berth's own pages.`, { advice: 'Choose another name.' });
  }

  /** Such an app is selftest's. Nothing about it leaves the server, and it is removed without a question. */
  isThrowaway(name: AppName): boolean {
    return this.parts.store.settings.get(name, THROWAWAY) === name;
  }

  isLocked(name: AppName): boolean {
    return this.require(name).lockedBy !== undefined || this.parts.locks.isBusy(name);
  }

  listenersOf(name: AppName): string[] {
    const route = this.routeOf(this.require(name));
    return route.state === 'serving' ? route.backends.map(({ address, port }) => `${address}:${port}`) : [];
  }

  requireUnlocked(name: AppName): void {
    const by = this.parts.store.apps.find(name)?.lockedBy;
    if (by)
      throw new BerthError(`${name} has a deploy lock in place, set by ${by}.`, {
        advice: 'Lift it with',
        command: `apps:unlock ${name}`,
      });
  }

  requireNoPreview(name: AppName): void {
    const parent = this.parts.store.apps.parentOf(name);
    if (parent)
      throw new BerthError(`${name} is a preview, which only follows its branch of ${parent}.`, {
        advice: `Push that branch to ${parent}, or name ${parent} here. See its previews with`,
        command: `previews:list ${parent}`,
      });
  }

  routeOf(app: App): Route {
    return routeOf(app, this.parts);
  }

  statusOf(name: AppName): Route['state'] {
    return this.routeOf(this.require(name)).state;
  }

  repository(name: AppName): Repository {
    return new Repository(this.parts.dir, name, this.parts.store.apps.parentOf(name));
  }

  /** The one that is set, or else the one last deployed. Undefined while the repository is empty. */
  async deployBranchOf(name: AppName): Promise<string | undefined> {
    const ref = this.parts.store.apps.find(name)?.ref;
    if (ref) return branchOf(ref);
    return (
      this.parts.store.settings.computed(name, GIT.deployBranch) ?? (await this.repository(name).headBranch())
    );
  }

  /** Runs `work` under the app's lock, provided that the app is still there by then. */
  withLock<T>(name: AppName, job: Job, work: (lock: AppLock, app: App) => Promise<T>): Promise<T> {
    return this.parts.locks.hold(name, job, (lock) => work(lock, this.require(name)));
  }

  create(name: AppName): void {
    const { store, extensions } = this.parts;
    this.requireFree(name);
    store.atomically(() => {
      store.apps.add(name);
      extensions.setUp(name);
    });
  }

  /** The change that puts its repository and all that is stored about it into the trash. The app itself stays. */
  intoTrash(name: AppName, cause: TrashItem['cause'], shouldRun: boolean, { out }: Job): Change {
    const { store, trash } = this.parts;
    const release = store.releases.current(name);
    const images = release && !rebuildableCommitOf(release.source) ? imagesOf(release) : [];
    const paths = [this.repository(name).path];
    const record: TrashedApp = { extract: extractOf(name, store.lifecycles), shouldRun };
    return trash.put({ kind: 'app', name, cause, paths, images, record }, out);
  }

  /** Moves the app to the trash, and removes its children for good. */
  destroy(name: AppName, job: Job): Promise<void> {
    return this.withLock(name, job, (lock) => this.remove(lock, job, { keepsRef: false }));
  }

  /** A child's branch always stays. With `keepsRef`, so does the ref that `berth try` made. */
  async remove(lock: AppLock, job: Job, { keepsRef }: { keepsRef: boolean }): Promise<void> {
    const { store, runtime, events, supervisor } = this.parts;
    const name = lock.app;
    const children = store.apps.childrenOf(name);
    const lockOf = await lock.lockChildren(children);
    for (const child of children)
      if (this.exists(child))
        await this.remove(lockOf(child), job, { keepsRef }).catch((error) => {
          throw error instanceof BerthError
            ? error.withNote(`${name} itself is still there. Destroy it again.`)
            : error;
        });
    // Nothing is deleted unless Docker is there to do its part.
    const containers = await runtime.list(name);
    const ref = store.apps.find(name)?.ref;
    // A child's image is left to the pruning, since its tree may be deployed next.
    const images = ref ? [] : store.releases.imagesOf(name);
    if (ref?.startsWith(TRIES) && !keepsRef) await this.repository(name).deleteRef(ref);
    const repository = this.repository(name);
    const isScratch = ref !== undefined || this.isThrowaway(name);
    // The repository goes first, so that a crash cannot leave it for a later app of the same name.
    if (isScratch) await repository.destroy();
    store.moves.commit([
      isScratch ? {} : this.intoTrash(name, 'destroyed', !this.require(name).stopped, job),
      { store: () => store.apps.remove(name) },
    ]);
    supervisor.abandon(name);
    await repository.removeCheckout();
    await events.emit('appDestroyed', { app: name });
    await Promise.all(containers.map(({ id }) => runtime.remove(id))).catch((error) => {
      throw error instanceof BerthError ? containerLeft(name, error) : error;
    });
    await supervisor.settle(name);
    await runtime.removeNetwork(name);
    await this.releaseImages(images);
  }

  /** Removes each of these images that no release and nothing in the trash needs. */
  async releaseImages(images: readonly string[]): Promise<void> {
    const { store, runtime } = this.parts;
    for (const image of images)
      if (store.releases.appsThatRan(image).length === 0 && !store.trash.images().includes(image))
        await runtime.images.release(image);
  }
}

/** The app no longer exists, so the usual advice to try again would fail. The supervisor removes what is left. */
function containerLeft(app: AppName, cause: BerthError): BerthError {
  return new BerthError(`${app} is destroyed, but a container of it is left. ${cause.message}`, {
    advice:
      'Berth goes on trying to remove it. If it stays, read the engine\'s log with "journalctl -u docker".',
  });
}
