import { BerthError } from '../lib/errors.ts';
import { type Config, changedKeys, checkConfig } from '../model/config.ts';
import type { AppName } from '../model/names.ts';
import type { Job } from '../model/output.ts';
import { type Candidate, type Release, successor } from '../model/release.ts';
import { imagesOf } from '../model/services.ts';
import type { Images } from '../runtime/runtime.ts';
import type { Store } from '../store/store.ts';
import type { AppLock, ReleaseLock } from './app-locks.ts';
import type { Apps } from './apps.ts';
import type { Rollout, RolloutOptions } from './rollout/rollout.ts';

export interface ReleasesParts {
  store: Store;
  apps: Apps;
  rollout: Rollout;
  images: Images;
}

/** Rollouts that bring no new code: a change of config, a restart, a clone. */
export class Releases {
  constructor(private readonly parts: ReleasesParts) {}

  /** Resolves to the release that now serves, or undefined if the config was only stored. */
  async changeConfig(
    lock: AppLock,
    edit: (config: Map<string, string>) => void,
    { restart }: { restart: boolean },
    job: Job,
  ): Promise<Release | undefined> {
    const { store, apps } = this.parts;
    const config = new Map(store.config.of(lock.app));
    edit(config);
    checkConfig(config);
    const current = store.releases.current(lock.app);
    if (restart && current && !apps.require(lock.app).stopped)
      return this.relaunch(
        lock,
        this.withConfig(current, config, job),
        { tasks: 'release', storedConfig: config },
        job,
      );
    store.config.replace(lock.app, config);
    return undefined;
  }

  /** Fresh containers, with any config stored since. Undefined if the app was never deployed. */
  async restart(lock: AppLock, job: Job): Promise<Release | undefined> {
    const { store } = this.parts;
    const current = store.releases.current(lock.app);
    if (!current) return undefined;
    const wanted = this.withConfig(current, store.config.of(lock.app), job);
    return this.relaunch(lock, wanted, { tasks: wanted === current ? undefined : 'release' }, job);
  }

  require(app: AppName, number: number | undefined): Release {
    const release = this.parts.store.releases.find(app, number ?? 0);
    if (release) return release;
    throw new BerthError(`${app} has no ${number && number > 0 ? `release v${number}` : 'such release'}.`, {
      advice: 'See those that it has with',
      command: `releases ${app}`,
    });
  }

  /** Whether Docker still has all of its images. */
  async hasImage(release: Release): Promise<boolean> {
    const found = await Promise.all(imagesOf(release).map((id) => this.parts.images.find(id)));
    return !found.includes(undefined);
  }

  /** Starts another app's release as this app's first. */
  copy(lock: AppLock, original: Release, job: Job): Promise<Release> {
    const { app } = lock;
    const { config } = this.parts.store;
    const changes = { app, config: config.of(app), globals: config.globalsFor(app) };
    return this.relaunch(
      lock,
      successor(
        original,
        { ...changes, cause: { kind: 'clone' }, reason: `clone of ${original.app} v${original.number}` },
        job,
      ),
      // app.json's scripts would seed any outside database that the copied config names.
      { tasks: 'release' },
      job,
    );
  }

  relaunch(
    lock: ReleaseLock,
    wanted: Candidate | Release,
    options: RolloutOptions,
    job: Job,
  ): Promise<Release> {
    return this.notingWhatServes(lock.app, () => this.parts.rollout.run(lock, wanted, options, job));
  }

  /** Adds to a failure's message which release the app is left with. */
  async notingWhatServes<T>(name: AppName, attempt: () => Promise<T>): Promise<T> {
    const { store, apps } = this.parts;
    try {
      return await attempt();
    } catch (error) {
      if (!(error instanceof BerthError)) throw error;
      const release = store.apps.find(name)?.release;
      const state = release && apps.statusOf(name) === 'serving' ? 'serving' : 'the current release';
      const still = `${error.details.hasLeftChanges ? '' : 'Nothing changed: '}v${release} is still ${state}.`;
      const outcome = release ? still : 'Nothing was deployed.';
      throw error.aboutApp(name).withNote([error.details.note ?? [], outcome].flat().join('\n'));
    }
  }

  /** The same release, unless its config or the global one has changed. */
  private withConfig(current: Release, config: Config, job: Job): Candidate | Release {
    const globals = this.parts.store.config.globalsFor(current.app);
    const keys = [
      ...new Set([...changedKeys(config, current.config), ...changedKeys(globals, current.globals)]),
    ];
    const reason = `config ${keys.slice(0, 3).join(', ')}${keys.length > 3 ? ` and ${keys.length - 3} more` : ''}`;
    return keys.length > 0
      ? successor(current, { config, globals, cause: { kind: 'config' }, reason }, job)
      : current;
  }
}
