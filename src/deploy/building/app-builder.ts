import { buildInputs, buildTimeConfig } from '../../build/build-inputs.ts';
import { type DetectedPlan, planBuild } from '../../build/detect.ts';
import { failedStep } from '../../build/failed-step.ts';
import {
  BuildFailure,
  type BuildRequest,
  dockerfileFor,
  type ImageBuilder,
  type Rebuild,
} from '../../build/image-builder.ts';
import type { BuildResults, BuildSettings } from '../../build/plan.ts';
import { CONFIG_HASH } from '../../build/recipe.ts';
import { parseVerdict, VERDICT_FILE } from '../../build/site/built-output.ts';
import { directoryTree } from '../../build/source-tree.ts';
import { workbenchOf } from '../../build/test-recipe.ts';
import type { Extensions } from '../../containers/extensions.ts';
import { PS } from '../../containers/settings.ts';
import { BerthError } from '../../lib/errors.ts';
import { decodeLeniently } from '../../lib/text.ts';
import type { Config } from '../../model/config.ts';
import { optionsFor, valuesOf } from '../../model/docker-options.ts';
import type { AppName } from '../../model/names.ts';
import type { Job } from '../../model/output.ts';
import { SERVER } from '../../model/principal.ts';
import { environmentOf } from '../../model/release.ts';
import type { Procfile } from '../../model/services.ts';
import { mainImageOf } from '../../model/services.ts';
import type { Setting } from '../../model/settings.ts';
import type { DeclaredTasks, Failure, FailurePoint } from '../../model/tasks.ts';
import type { Image, Images } from '../../runtime/runtime.ts';
import type { Store } from '../../store/store.ts';
import type { AppLock } from '../app-locks.ts';
import { TestFailure, type TestGate } from '../checks/test-gate.ts';
import { runtimeVersionOf } from '../release-notes.ts';
import type { AppImages } from './app-images.ts';
import { APP_JSON, BUILDER, BUILDER_DOCKERFILE, BUILDER_PACK, BUILDPACKS } from './settings.ts';

export interface BuildOrder {
  plan: DetectedPlan;
  root: string;
  contentId: string;
  /** The commit, if the files come from one. */
  revision?: string;
  config: Config;
  rebuild: Rebuild | undefined;
}

export interface Built {
  imageId: string;
  tasks: DeclaredTasks;
  processes: Procfile;
}

/** Plans and builds with one app's settings, config and logins. */
export class AppBuilder {
  constructor(
    private readonly store: Pick<
      Store,
      'apps' | 'builders' | 'config' | 'credentials' | 'settings' | 'releases' | 'testResults'
    >,
    private readonly builder: ImageBuilder,
    private readonly appImages: AppImages,
    private readonly gate: TestGate,
    private readonly images: Pick<Images, 'find' | 'readFiles'>,
    private readonly extensions: Extensions,
  ) {}

  async planTree(app: AppName, root: string, job: Job, found: BuildSettings = {}): Promise<DetectedPlan> {
    const settings = {
      ...found,
      live: await this.liveOf(app),
      siteMode: this.property(app, BUILDER.siteMode),
      ...this.imageSettings(app),
      selected: this.property(app, BUILDER.selected),
      buildDir: this.property(app, BUILDER.buildDir),
      buildImage: this.property(app, BUILDER.buildImage),
      procfilePath: this.property(app, PS.procfilePath),
      appJsonPath: this.property(app, APP_JSON.appjsonPath),
      jar: this.property(app, BUILDER.jar),
      dockerfilePath: this.property(app, BUILDER_DOCKERFILE.dockerfilePath),
      buildpacks: this.store.settings.list(app, BUILDPACKS.list),
      buildpackUrl:
        this.store.config.of(app).get('BUILDPACK_URL') ??
        this.store.config.globalsFor(app).get('BUILDPACK_URL'),
      stack: this.property(app, BUILDPACKS.stack),
      projectTomlPath: this.property(app, BUILDER_PACK.projecttomlPath),
      target: this.buildOptions(app, 'target')[0],
    };
    return planBuild(directoryTree(root), settings, this.store.builders.all(), (reference, isAppsChoice) =>
      this.appImages.base(app, reference, isAppsChoice, job),
    );
  }

  /** For a directory that holds only a downloaded jar, to which the settings about a repository do not apply. */
  planJar(app: AppName, root: string): Promise<DetectedPlan> {
    return planBuild(directoryTree(root), { ...this.imageSettings(app), selected: 'jar' });
  }

  /** For people. It ends in the start command, which Berth itself keeps in the release. */
  dockerfile(app: AppName, plan: DetectedPlan): string {
    const web = plan.builder === 'dockerfile' ? undefined : plan.processes.get('web');
    const text = dockerfileFor({ plan, cacheName: this.cacheName(app) }).trimEnd();
    return web === undefined ? `${text}\n` : `${text}\nCMD ${JSON.stringify(['/bin/sh', '-c', web])}\n`;
  }

  /** Builds and tests it. If either fails, where that happened is kept for builds:debug. */
  async build(app: AppName, order: BuildOrder, job: Job): Promise<Built> {
    for (const warning of order.plan.warnings)
      job.out.warn(warning.replace('builder:set <app>', `${job.out.program} builder:set ${app}`));
    const built = await this.buildAndTest(app, order, job);
    if (typeof built !== 'string') return built;
    // The steps that the two plans share are in the cache by now.
    const plan = await this.planTree(app, order.root, job, { builtServer: built });
    const rebuild = order.rebuild && { noCache: false, pull: false };
    return this.build(app, { ...order, plan: { ...plan, warnings: [] }, rebuild }, job);
  }

  /** Resolves to a server's file instead, if a build that was taken for a site's has left one. */
  private async buildAndTest(
    app: AppName,
    { root, revision, ...order }: BuildOrder,
    job: Job,
  ): Promise<Built | string> {
    const { plan } = order;
    const config = this.configSeen(app, order.config);
    // The images of any other plan are Berth's or an administrator's choice.
    const isolated =
      !job.by.may('use', SERVER) && (plan.builder === 'dockerfile' || plan.namesImages === true);
    if (isolated) await this.appImages.admitDockerfile(app, plan.dockerfile, config, job);
    const request = {
      ...order,
      ...this.accessOf(app, isolated),
      config,
      revision,
      directory: `${root}/${plan.context}`,
    };
    try {
      const image = await this.builder.imageFor(request, job);
      const server = plan.judgesOutput ? await this.readVerdict(app, image, job) : undefined;
      if (server) return server;
      const { processes, traits } = await this.readResults(plan, image);
      const { imageId, tasks } = await this.test(request, plan, image, job);
      return {
        imageId,
        tasks: traits ? { ...tasks, traits: { ...tasks.traits, ...traits } } : tasks,
        processes: new Map([...processes, ...plan.processes]),
      };
    } catch (error) {
      throw this.noteFailure(app, request, error, job);
    }
  }

  /** The image of a place where the last build failed. */
  recreate(
    { app }: AppLock,
    { ignore, config, isolated, ...failure }: Failure,
    { dockerfile }: FailurePoint,
    job: Job,
  ): Promise<Image> {
    const plan = {
      summary: 'up to the failure',
      context: '',
      dockerfile,
      ignore,
      processes: new Map(),
      warnings: [],
    };
    return this.builder.imageFor(
      {
        ...failure,
        ...this.accessOf(app, isolated),
        plan,
        config: new Map(config),
        rebuild: undefined,
      },
      job,
    );
  }

  private async readResults({ results }: DetectedPlan, { id }: Image): Promise<BuildResults> {
    if (!results) return { processes: new Map() };
    const files = await this.images.readFiles(id, results.directory, results.names);
    return results.read(new Map([...files].map(([name, bytes]) => [name, decodeLeniently(bytes)])));
  }

  /** Resolves to the server that the build left. For a site, it says how that is served. */
  private async readVerdict(app: AppName, { id }: Image, { out }: Job): Promise<string | undefined> {
    const files = await this.images.readFiles(id, '/', [VERDICT_FILE]);
    const verdict = parseVerdict(String(files.get(VERDICT_FILE) ?? ''));
    if (!verdict) return undefined;
    if ('server' in verdict) return verdict.server;
    const [how, other] =
      verdict.mode === 'pages'
        ? ['as pages, so an unknown path gets a 404', 'single-page']
        : ['as a single-page app, so an unknown path gets its page', 'pages'];
    out.step(`Serving ${verdict.directory} ${how}`);
    void out.detail(
      `To change that for the next build: ${out.program} builder:set ${app} site-mode ${other}`,
    );
    if (verdict.leftOut)
      out.warn(
        `The build also left ${verdict.leftOut}, server code for another host, which does not run here. Build for Node instead.`,
      );
    return undefined;
  }

  private async test(
    request: BuildRequest,
    plan: DetectedPlan,
    image: Image,
    job: Job,
  ): Promise<Omit<Built, 'processes'>> {
    const { tests, tasks } = plan.appJson;
    const imageId = image.id;
    if (tests.length + tasks.verify.length === 0) return { imageId, tasks };
    const bench = workbenchOf(plan, await this.builder.keep(image));
    await this.gate.pass({ tests, request, imageId, bench, isGenerated: plan.builder !== 'dockerfile' }, job);
    if (tasks.verify.length === 0 || !bench.differs) return { imageId, tasks };
    const forVerify = { ...plan, summary: 'the image for the deployed tests', dockerfile: bench.dockerfile };
    const { id: verifyImage } = await this.builder.imageFor(
      { ...request, plan: forVerify, rebuild: undefined },
      job,
    );
    return { imageId, tasks: { ...tasks, verifyImage } };
  }

  /** Returns the error to throw. */
  private noteFailure(app: AppName, request: BuildRequest, error: unknown, { by, out }: Job): unknown {
    const { directory, contentId, revision, config, isolated, plan } = request;
    const step =
      error instanceof BuildFailure ? failedStep(error.dockerfile, error.title ?? '', config) : undefined;
    const seen =
      step &&
      [...buildInputs(step.dockerfile, config, '', revision).args].filter(([name]) => name !== CONFIG_HASH);
    const points =
      error instanceof TestFailure
        ? error.points
        : step && seen && [{ ...step, env: [...(step.loadsConfig ? buildTimeConfig(config) : []), ...seen] }];
    if (!points || !(error instanceof BerthError)) return error;
    this.store.testResults.setFailure(app, {
      at: Date.now(),
      author: by.name,
      directory,
      contentId,
      revision,
      ignore: plan.ignore,
      config: [...config],
      isolated,
      points,
    });
    return step
      ? error.withNote(`For a shell just before that step: ${out.programOnTerminal} builds:debug ${app}`)
      : error.aboutApp(app);
  }

  private configSeen(app: AppName, own: Config): Config {
    const config = environmentOf({ globals: this.store.config.globalsFor(app), config: own });
    const keys = this.property(app, BUILDER.configKeys)?.split(',');
    const args = this.buildOptions(app, 'build-arg').flatMap((text): [string, string][] => {
      const [key = '', value = config.get(key)] = text.split(/=(.*)/s);
      return value === undefined ? [] : [[key, value]];
    });
    return new Map([...[...config].filter(([key]) => keys?.includes(key) ?? true), ...args]);
  }

  private buildOptions(app: AppName, name: 'build-arg' | 'target'): string[] {
    return valuesOf(optionsFor(this.extensions.optionsOf(app), 'build'), name);
  }

  /** What a build of the app may use. */
  private accessOf(
    app: AppName,
    isolated: boolean,
  ): Pick<BuildRequest, 'cacheName' | 'isolated' | 'credentials' | 'timeoutMs'> {
    const { credentials, apps } = this.store;
    const owner = apps.parentOf(app) ?? app;
    return {
      isolated,
      credentials: isolated ? credentials.ownOf(owner, 'registry') : credentials.of(owner, 'registry'),
      cacheName: this.cacheName(app),
      timeoutMs: Number(this.property(app, BUILDER.timeout)) * 1000,
    };
  }

  private async liveOf(app: AppName): Promise<NonNullable<BuildSettings['live']>> {
    const release = this.store.releases.current(app);
    const isJava = ['maven', 'gradle'].includes(release?.source.builder ?? '');
    const image = release && isJava ? await this.images.find(mainImageOf(release)) : undefined;
    return {
      java: Number(runtimeVersionOf(image, 'Java')) || undefined,
      runsWeb: this.store.apps.find(app)?.dynos.some(({ type }) => type === 'web') ?? false,
    };
  }

  private imageSettings(app: AppName): BuildSettings {
    return {
      imageMirror: this.property(app, BUILDER.imageMirror),
      baseImage: this.property(app, BUILDER.baseImage),
      javaVersion: this.property(app, BUILDER.javaVersion),
    };
  }

  /** No two apps share one, not even a preview and its parent, since a build runs what it finds in its caches. */
  private cacheName(app: AppName): string {
    return `berth-${app}-${this.store.apps.find(app)?.createdAt.toString(36)}`;
  }

  private property(app: AppName, name: Setting): string | undefined {
    return this.store.settings.computedText(app, name);
  }
}
