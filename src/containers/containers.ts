import { storageGroup } from '../host/shared-directory.ts';
import { BerthError } from '../lib/errors.ts';
import { quoteWord } from '../lib/words.ts';
import { optionsFor } from '../model/docker-options.ts';
import { type Dyno, dynoKey, dynoName } from '../model/dynos.ts';
import type { DaemonEvents } from '../model/events.ts';
import type { AppName } from '../model/names.ts';
import { mappedWebPort, nonHttpPorts, type PortMapping } from '../model/port-mappings.ts';
import type { Release } from '../model/release.ts';
import { type Candidate, commitOf, environmentOf } from '../model/release.ts';
import { limitsFor, type ResourceLimits } from '../model/resources.ts';
import { imagesOf, mainImageOf } from '../model/services.ts';
import type { ContainerSpec, Image, Runtime } from '../runtime/runtime.ts';
import type { Store } from '../store/store.ts';
import { linkDefaults, workerDefaults } from './app-defaults.ts';
import type { Extensions } from './extensions.ts';
import { type WebPorts, webPorts } from './ports.ts';
import { directArgv, launcherOf, SHELL, shellArgv, underLauncher, wrappedArgv } from './process-command.ts';
import { DOCKER_LOCAL, LOGS, PS, REV_ENV_VAR } from './settings.ts';

// s6-overlay's, and those of systemd, OpenRC and runit.
const INIT_SYSTEMS = /^\/init$|\/(?:s?bin\/init|systemd|s6-svscan|runit-init)$/;

/** A release about to get containers. */
export interface Launch {
  release: Candidate;
  /** The release's number, or for a candidate the one that it will get. */
  number: number;
  /** The image that tasks and one-off commands run in. */
  image: Image;
  /** By id, the images of the services. */
  images: ReadonlyMap<string, Image>;
  ports: WebPorts;
  mappings: readonly PortMapping[];
  /** Set if its dynos may run on other servers. It gives what their scheduler needs to know of each. */
  remote?(dyno: Dyno): object;
}

/** The image of that type's service, or for a task the main one. */
export function imageOf({ release, image, images }: Launch, type: string): Image {
  return images.get(release.services.get(type)?.imageId ?? '') ?? image;
}

/** For a container that runs once, and not as one of the Procfile's processes. */
export interface OneOff {
  /** A line for the shell, or the whole argument list. */
  command: string | string[];
  env?: ReadonlyMap<string, string> | undefined;
  /** Leave the environment out of the container's settings. */
  isBare?: boolean;
  hasNoStorage?: boolean;
  hasNoLog?: boolean;
  input?: ContainerSpec['input'];
  calls?: ContainerSpec['calls'];
}

export interface ContainersParts {
  store: Pick<Store, 'apps' | 'releases' | 'settings'>;
  runtime: Runtime;
  extensions: Extensions;
  events: DaemonEvents;
}

/** Makes a release's containers, with the app's present storage, limits and networks. */
export class Containers {
  constructor(private readonly parts: ContainersParts) {}

  async launchOf(release: Candidate | Release, wanted?: readonly PortMapping[]): Promise<Launch> {
    const { store, runtime, extensions } = this.parts;
    const { app } = release;
    const images = new Map<string, Image>();
    for (const id of imagesOf(release)) {
      const found = await runtime.images.find(id);
      if (!found)
        throw new BerthError(`That image of ${app} is no longer in Docker.`, {
          advice: 'Build or fetch the newest again with',
          command: `ps:rebuild ${app}`,
        });
      images.set(id, found);
    }
    const image = images.get(mainImageOf(release)) as Image;
    const number = 'number' in release ? release.number : store.releases.nextNumber(app);
    const mappings = wanted ?? extensions.portsOf(app);
    const mapped = mappedWebPort(mappings);
    const ports = mapped
      ? { main: mapped, others: [], fallbacks: [] }
      : webPorts(
          image,
          environmentOf(release),
          store.releases.current(app)?.port,
          await this.portsInUse(app, image),
          nonHttpPorts(mappings),
        );
    return { release, number, image, images, ports, mappings };
  }

  /** The id of one of the app's web containers that run on this server. */
  async liveWeb(app: AppName): Promise<string | undefined> {
    const { store, runtime } = this.parts;
    const keys = store.apps.find(app)?.dynos.map(dynoKey) ?? [];
    const all = keys.length > 0 ? await runtime.list(app) : [];
    return all.find(
      (each) => each.type === 'web' && each.running && !each.group && keys.includes(dynoKey(each)),
    )?.id;
  }

  /** The types that can be scaled. An image with no command has no web, unless something gives it one. */
  typesOf(launch: Launch): string[] {
    const hasCommand = (type: string): boolean => {
      const { entrypoint, command } = imageOf(launch, type);
      return (
        this.commandOf(launch.release, type) !== undefined ||
        entrypoint.length + command.length > launcherOf(entrypoint).length
      );
    };
    const types = [...launch.release.services.keys()].filter(hasCommand);
    if (types.length > 0) return types;
    throw new BerthError('The image has no command to run.', {
      advice: 'Add a CMD to the Dockerfile, or a "web:" line to a Procfile, and push again.',
    });
  }

  /** As written, so with no config filled in. */
  describeCommand(launch: Launch, type: string): string {
    const { release } = launch;
    const image = imageOf(launch, type);
    return this.commandOf(release, type) ?? [...image.entrypoint, ...image.command].map(quoteWord).join(' ');
  }

  environment(launch: Launch, dyno: Dyno): Map<string, string> {
    const { release, ports } = launch;
    const env = new Map([
      ...(release.tasks.traits?.env ?? []),
      ...workerDefaults(release.tasks.traits ?? {}, this.limitsOf(release.app, dyno)),
      ...environmentOf(release),
      ...linkDefaults(release, imageOf(launch, dyno.type)),
      ['PORT', String(ports.main)],
      ['DYNO', dynoName(dyno)],
    ]);
    const commit = commitOf(release.source)?.commit;
    const name = this.parts.store.settings.computed(release.app, REV_ENV_VAR);
    return commit && name ? env.set(name, commit) : env;
  }

  /** Makes, but does not start, a container. */
  async create(launch: Launch, dyno: Dyno, oneOff?: OneOff): Promise<string> {
    const { store, runtime, extensions, events } = this.parts;
    const { release } = launch;
    const image = oneOff ? launch.image : imageOf(launch, dyno.type);
    const { app } = release;
    // As on Dokku, a release command gets the options and mounts of the processes that it prepares for.
    const phase = oneOff && ['run', 'cron'].includes(dyno.type) ? 'run' : 'deploy';
    const mounts = oneOff?.hasNoStorage
      ? []
      : await extensions.mountsFor(app, dyno.type, oneOff ? [phase, 'run'] : [phase], image);
    const spec: ContainerSpec = {
      ...dyno,
      app,
      release: launch.number,
      imageId: image.id,
      env: oneOff?.isBare ? new Map() : new Map([...this.environment(launch, dyno), ...(oneOff?.env ?? [])]),
      mounts,
      group: mounts.length > 0 ? storageGroup() : undefined,
      limits: this.limitsOf(app, dyno),
      options: optionsFor(extensions.optionsOf(app), phase, dyno.type),
      logSize: oneOff?.hasNoLog ? undefined : store.settings.computed(app, LOGS.maxSize),
      input: oneOff?.input,
      calls: oneOff?.calls,
      hasOwnInit: this.hasOwnInit(release, image),
      remote: oneOff ? undefined : launch.remote?.(dyno),
    };
    const id = await this.createWith(spec, image, oneOff?.command ?? this.commandOf(release, dyno.type));
    await events
      .emit('containerCreated', { app, id, dyno: oneOff ? undefined : dyno })
      .catch(async (error) => {
        await runtime.remove(id);
        throw error;
      });
    return id;
  }

  /** The same for an image that is no release's. It gets none of the app's config, storage or shared networks. */
  createApart(
    app: AppName,
    image: Image,
    dyno: Dyno,
    { command, env = new Map(), input }: OneOff,
  ): Promise<string> {
    const limits = this.limitsOf(app, dyno);
    const spec = {
      ...dyno,
      app,
      imageId: image.id,
      env,
      mounts: [],
      group: undefined,
      limits,
      logSize: undefined,
      input,
    };
    return this.createWith(spec, { ...image, entrypoint: [...launcherOf(image.entrypoint)] }, command);
  }

  /** Call it once a dyno has passed its checks, or needs none. */
  markChecked(app: AppName, id: string, dyno: Dyno): Promise<void> {
    return this.parts.events.emit('containerChecked', { app, id, dyno });
  }

  stopMs(app: AppName): number {
    return this.parts.store.settings.computed(app, PS.stopTimeoutSeconds) * 1000;
  }

  /** If Docker cannot do it now, the supervisor will. */
  discard(id: string): Promise<void> {
    return this.parts.runtime.remove(id).catch(() => {});
  }

  hasOwnInit(release: Candidate, image: Image): boolean {
    const set = this.parts.store.settings.computed(release.app, DOCKER_LOCAL.initProcess);
    if (set !== undefined) return !set;
    const [program = ''] = [...image.entrypoint, ...image.command];
    return release.tasks.traits?.needsProcess1 ?? INIT_SYSTEMS.test(program);
  }

  /** Only an image that offers several ports has a choice to make. Undefined if they cannot be seen. */
  private async portsInUse(app: AppName, { tcpPorts }: Image): Promise<number[] | undefined> {
    if (tcpPorts.length < 2) return undefined;
    const id = await this.liveWeb(app);
    // With nothing running, no site can be lost to a wrong guess.
    if (!id) return [];
    const listeners = await this.parts.runtime.listeners(id);
    return listeners.length > 0 ? listeners.map(({ port }) => port) : undefined;
  }

  private limitsOf(app: AppName, { type }: Dyno): ResourceLimits {
    const { store, extensions } = this.parts;
    return {
      ...limitsFor(extensions.resourcesOf(app), type),
      processes: store.settings.computed(app, PS.maxProcesses),
      isExpendable: true,
    };
  }

  private async createWith(
    spec: ContainerSpec,
    image: Image,
    command: string | string[] | undefined,
  ): Promise<string> {
    const { runtime } = this.parts;
    const isLine = typeof command === 'string';
    const own = command || spec.hasOwnInit ? undefined : wrappedArgv([...image.entrypoint, ...image.command]);
    const argv = isLine ? shellArgv(command, image.entrypoint, spec.hasOwnInit) : own;
    if (!argv)
      return runtime.create({
        ...spec,
        ...(Array.isArray(command) && { argv: underLauncher(command, image.entrypoint) }),
      });
    // Nearly every image has a shell, and only a container can be asked.
    const id = await runtime.create({ ...spec, argv, signalGroup: true });
    if (await runtime.hasFile(id, SHELL)) return id;
    await runtime.remove(id);
    if (!isLine) return runtime.create(spec);
    return runtime.create({
      ...spec,
      argv: directArgv(command, image.entrypoint, new Map([...image.env, ...spec.env])),
    });
  }

  private commandOf({ app, services }: Candidate, type: string): string | undefined {
    const { settings } = this.parts.store;
    const set =
      type === 'web'
        ? (settings.get(app, PS.startCmd) ?? settings.get(app, PS.dockerfileStartCmd))
        : undefined;
    return set ?? services.get(type)?.command ?? undefined;
  }
}
