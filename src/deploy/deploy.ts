import { BerthError } from '../lib/errors.ts';
import { withEnvRules } from '../model/app-json/env.ts';
import type { AppJson } from '../model/app-json/parse.ts';
import { type Config, changedKeys, checkConfig } from '../model/config.ts';
import { describeArtifact, type FollowedSource } from '../model/followed.ts';
import type { AppName } from '../model/names.ts';
import type { Job, Output } from '../model/output.ts';
import { type Candidate, environmentOf, type Release, successor, withTraits } from '../model/release.ts';
import type { Tasks } from '../model/tasks.ts';
import { startsBlockingServer } from '../model/traits.ts';
import type { Images } from '../runtime/runtime.ts';
import type { Store } from '../store/store.ts';
import { newSecret } from '../supervisor/app-defaults.ts';
import type { Apps } from './apps.ts';
import type { BuildRecords } from './building/build-records.ts';
import type { Disk } from './disk.ts';
import { noteChanges } from './release-notes.ts';
import type { Rollout, RolloutOptions } from './rollout.ts';

export interface DeployerParts {
  store: Store;
  apps: Apps;
  builds: BuildRecords;
  rollout: Rollout;
  disk: Disk;
  images: Images;
}

/** New code, ready to run. */
export interface Prepared extends Pick<Candidate, 'imageId' | 'processes' | 'source' | 'config' | 'tasks'> {
  reason?: string;
  /** What the app follows from now on. */
  followed: FollowedSource | undefined;
  /** Runs in the transaction that makes the release current. */
  alsoStore?: () => void;
}

/** The things that change what an app runs. Each makes a release and hands it to the rollout. */
export class Deployer {
  /** Called in the app's turn once new code is live. It must not reject. */
  onDeployed = async (_release: Release, _job: Job): Promise<void> => {};

  constructor(private readonly parts: DeployerParts) {}

  /**
   * Call it in the app's turn. `prepare` fetches and builds, and resolves to undefined if what it found is
   * what already runs. `source` describes it for builds:list.
   */
  deploy(app: AppName, source: string, job: Job, prepare: (job: Job) => Promise<Prepared>): Promise<Release>;
  deploy(
    app: AppName,
    source: string,
    job: Job,
    prepare: (job: Job) => Promise<Prepared | undefined>,
  ): Promise<Release | undefined>;
  async deploy(
    app: AppName,
    source: string,
    outer: Job,
    prepare: (job: Job) => Promise<Prepared | undefined>,
  ): Promise<Release | undefined> {
    const made = await this.parts.builds.record(app, source, outer, (job) =>
      this.notingWhatServes(app, async () => {
        const began = performance.now();
        await this.admit(app, job);
        this.parts.store.testResults.setFailure(app, undefined);
        const prepared = await prepare(job);
        if (!prepared) return undefined;
        const release = await this.launch(app, prepared, job);
        job.out.step(`v${release.number} is live after ${((performance.now() - began) / 1000).toFixed(1)} s`);
        return release;
      }),
    );
    if (made) await this.onDeployed(made, outer);
    return made;
  }

  /** Refuses new code for an app that is locked, or a disk that is nearly full. Call it in the app's turn. */
  async admit(app: AppName, job: Job): Promise<void> {
    this.parts.apps.requireUnlocked(app);
    await this.parts.disk.requireRoom(job);
  }

  /** The config that new code is built and started with. Apart from generated secrets, it is stored only if that goes live. */
  configFor(app: AppName, appJson: Pick<AppJson, 'tasks' | 'warnings'>, { out }: Job): Config {
    const { store } = this.parts;
    this.generateSecret(app, appJson.tasks, out);
    const stored = store.config.of(app);
    const isFirst = store.releases.current(app) === undefined;
    const config = withEnvRules(stored, store.config.globalsFor(app), appJson.tasks.env, isFirst);
    // A first deploy that fails may already have seeded data with them.
    const secrets = [...config].filter(([key]) =>
      appJson.tasks.env.some(([name, rule]) => name === key && rule.isGenerated),
    );
    if (isFirst && secrets.length > 0) store.config.replace(app, new Map([...stored, ...secrets]));
    const changed = changedKeys(stored, config);
    for (const warning of appJson.warnings) out.warn(warning);
    if (changed.length > 0) out.step(`Setting ${changed.join(', ')} from app.json`);
    return config;
  }

  /** Resolves to the release that now serves, or undefined if the config was only stored. */
  changeConfig(
    name: AppName,
    edit: (config: Map<string, string>) => void,
    options: { restart: boolean },
    job: Job,
  ): Promise<Release | undefined> {
    return this.parts.apps.change(name, job, () => this.editConfig(name, edit, options, job));
  }

  /** The same, in the app's turn. */
  async editConfig(
    name: AppName,
    edit: (config: Map<string, string>) => void,
    { restart }: { restart: boolean },
    job: Job,
  ): Promise<Release | undefined> {
    const { store, apps } = this.parts;
    const config = new Map(store.config.of(name));
    edit(config);
    checkConfig(config);
    const save = (): void => store.config.replace(name, config);
    const current = store.releases.current(name);
    if (restart && current && !apps.require(name).stopped)
      return this.relaunch(this.withConfig(current, config, job), { tasks: 'release', alsoStore: save }, job);
    save();
    return undefined;
  }

  /** Fresh containers, with any config stored since. Call it in the app's turn. Undefined if it was never deployed. */
  async restart(name: AppName, job: Job): Promise<Release | undefined> {
    const { store } = this.parts;
    const current = store.releases.current(name);
    if (!current) return undefined;
    const wanted = this.withConfig(current, store.config.of(name), job);
    return this.relaunch(wanted, { tasks: wanted === current ? undefined : 'release' }, job);
  }

  requireRelease(app: AppName, number: number | undefined): Release {
    const release = this.parts.store.releases.find(app, number ?? 0);
    if (release) return release;
    throw new BerthError(`${app} has no ${number && number > 0 ? `release v${number}` : 'such release'}.`, {
      advice: 'See those that it has with',
      command: `releases ${app}`,
    });
  }

  async hasImage({ imageId }: Release): Promise<boolean> {
    return (await this.parts.images.find(imageId)) !== undefined;
  }

  /** Starts another app's release as this app's first. Call it in the app's turn. */
  copy(original: Release, app: AppName, job: Job): Promise<Release> {
    const { config } = this.parts.store;
    const changes = { app, config: config.of(app), globals: config.globalsFor(app) };
    return this.relaunch(
      successor(original, changes, `clone of ${original.app} v${original.number}`, job),
      // app.json's scripts would seed the original's database, which the copied config names.
      { tasks: 'release' },
      job,
    );
  }

  /** Call it in the app's turn. */
  relaunch(wanted: Candidate | Release, options: RolloutOptions, job: Job): Promise<Release> {
    return this.notingWhatServes(wanted.app, () => this.parts.rollout.run(wanted, options, job));
  }

  /** An app that already runs has its secret from somewhere, and a new one would end its sessions and lock its data. */
  private generateSecret(app: AppName, { traits, env }: Tasks, out: Output): void {
    const { store } = this.parts;
    if (!traits?.secret || store.releases.current(app)) return;
    const { key, kind, unless } = traits.secret;
    const stored = store.config.of(app);
    const config = environmentOf({ globals: store.config.globalsFor(app), config: stored });
    const hasValue = env.some(([name, rule]) => name === key && rule.value !== undefined);
    if (hasValue || [key, ...unless].some((name) => config.has(name))) return;
    store.config.replace(app, new Map([...stored, [key, newSecret(kind)]]));
    out.step(`Generated ${key}, which the framework cannot start without. It is kept in the config`);
  }

  private async launch(app: AppName, { followed, alsoStore, ...code }: Prepared, job: Job): Promise<Release> {
    const { store, rollout, images } = this.parts;
    const before = store.followed.of(app);
    const follow = (): void => {
      store.followed.set(app, followed);
      alsoStore?.();
    };
    const candidate = {
      ...code,
      app,
      globals: store.config.globalsFor(app),
      author: job.author,
      reason: code.reason ?? 'deploy',
    };
    const live = store.releases.current(app);
    const [image, liveImage] = await Promise.all([
      images.find(code.imageId),
      live && images.find(live.imageId),
    ]);
    if (live) noteChanges({ release: live, image: liveImage }, { release: candidate, image }, job.out);
    const web =
      code.processes.get('web') ?? [...(image?.entrypoint ?? []), ...(image?.command ?? [])].join(' ');
    const wanted = withTraits(candidate, startsBlockingServer(web) ? { needsWholeUploads: true } : {});
    const release = await rollout.run(wanted, { tasks: 'deploy', alsoStore: follow }, job);
    warnIfNoLongerFollowed(app, before, followed, job);
    if (before && !followed && store.hooks.of(app))
      job.out.warn(
        `The hook of ${app} has nothing to fetch until git:sync, git:from-image or artifact:set is run again.`,
      );
    return release;
  }

  /** The same release, unless its config or the global one has changed. */
  private withConfig(current: Release, config: Config, job: Job): Candidate | Release {
    const globals = this.parts.store.config.globalsFor(current.app);
    const keys = [
      ...new Set([...changedKeys(config, current.config), ...changedKeys(globals, current.globals)]),
    ];
    const reason = `config ${keys.slice(0, 3).join(', ')}${keys.length > 3 ? ` and ${keys.length - 3} more` : ''}`;
    return keys.length > 0 ? successor(current, { config, globals }, reason, job) : current;
  }

  private async notingWhatServes<T>(name: AppName, attempt: () => Promise<T>): Promise<T> {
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
}

/** An app has one source of new code, or its next restart would undo this deploy. */
export function warnIfNoLongerFollowed(
  app: AppName,
  before: FollowedSource | undefined,
  now: FollowedSource | undefined,
  job: Job,
): void {
  if (!before || before.kind === 'git' || before.kind === now?.kind) return;
  job.out.warn(
    `${app} no longer follows ${before.kind === 'image' ? before.reference : describeArtifact(before)}.`,
  );
}
