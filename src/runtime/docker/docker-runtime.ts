import type { Readable } from 'node:stream';
import type Dockerode from 'dockerode';
import { readFrames } from '../../lib/frames.ts';
import { readLines } from '../../lib/streams.ts';
import { dynoName } from '../../model/dynos.ts';
import { LIMITS } from '../../model/limits.ts';
import type { AppName } from '../../model/names.ts';
import { type Listener, listenersOf } from '../listeners.ts';
import type {
  Container,
  ContainerEvent,
  ContainerSpec,
  ContainerState,
  LogOptions,
  Runtime,
  Usage,
} from '../runtime.ts';
import { CONFLICT, DockerApi, ignoring, NOT_FOUND, NOT_MODIFIED } from './api.ts';
import { DockerAppNetworks } from './app-networks.ts';
import { containerOptions } from './container-options.ts';
import { containerArchive, containerHasFile, DockerImages } from './images.ts';
import { identityOf, LABEL, ownedBy } from './labels.ts';
import { payloads } from './log-frames.ts';
import { DockerNetworks } from './networks.ts';
import { removeContainer } from './removal.ts';
import { DockerSharedNetworks } from './shared-networks.ts';
import { DockerTerminals } from './terminals.ts';
import { DockerTools } from './tools.ts';

const EVENT_KINDS = { start: 'started', die: 'ended', destroy: 'removed' } as const;

export class DockerRuntime implements Runtime {
  protected readonly api = new DockerApi();
  readonly images: DockerImages;
  readonly terminals = new DockerTerminals(this.api);
  readonly sharedNetworks: DockerSharedNetworks;
  readonly appNetworks: DockerAppNetworks;
  readonly tools: DockerTools;
  protected readonly networks: DockerNetworks;

  constructor(protected readonly installation: string) {
    this.images = new DockerImages(this.api, installation);
    this.tools = new DockerTools(this.api, this.terminals, installation);
    this.networks = new DockerNetworks(this.api, installation);
    this.appNetworks = new DockerAppNetworks(this.api, this.networks);
    this.sharedNetworks = new DockerSharedNetworks(this.networks, installation);
  }

  async create(spec: ContainerSpec): Promise<string> {
    const body = containerOptions(this.installation, spec, await this.networks.ensure(spec.app));
    // Given plain options, dockerode copies them into the URL as well, secrets included.
    const request = { _query: { name: `${spec.app}.${dynoName(spec)}.${spec.rollout}` }, _body: body };
    return (await this.api.call((docker) => docker.createContainer(request as typeof body))).id;
  }

  hasFile(id: string, path: string): Promise<boolean> {
    return containerHasFile(this.api, id, path);
  }

  archiveOf(id: string, path: string, signal: AbortSignal): AsyncIterable<Buffer> {
    return containerArchive(this.api, id, path, signal);
  }

  async start(id: string): Promise<void> {
    await this.api.call((docker) => docker.getContainer(id).start()).catch(ignoring(NOT_MODIFIED));
  }

  async stop(id: string, stopMs: number): Promise<void> {
    await this.api
      .call((docker) => docker.getContainer(id).stop({ t: stopMs / 1000 }), stopMs + LIMITS.engineCallMs)
      .catch(ignoring(NOT_MODIFIED, NOT_FOUND));
    // Docker 26 answers before its list shows the end, which would then be taken for a crash. An inspection waits for that.
    await this.api.call((docker) => docker.getContainer(id).inspect()).catch(ignoring(NOT_FOUND));
  }

  remove(id: string): Promise<void> {
    return removeContainer(this.api, id);
  }

  async setPaused(id: string, isPaused: boolean): Promise<void> {
    const state = (await this.inspect(id))?.State;
    if (!state?.Running || state.Paused === isPaused) return;
    await this.api
      .call((docker) => (isPaused ? docker.getContainer(id).pause() : docker.getContainer(id).unpause()))
      .catch(ignoring(NOT_FOUND, CONFLICT));
  }

  async untilExit(id: string, signal: AbortSignal): Promise<void> {
    await this.api
      .open((docker, abortSignal) => docker.getContainer(id).wait({ abortSignal }), signal)
      .catch(ignoring(NOT_FOUND));
  }

  async list(app?: AppName): Promise<Container[]> {
    const filters = ownedBy(this.installation, app);
    const found = await this.api.call((docker) => docker.listContainers({ all: true, filters }));
    return found.map((info) => ({
      ...identityOf(info.Labels),
      id: info.Id,
      group: info.Labels[LABEL.service],
      running: info.State === 'running' || info.State === 'paused',
      address: this.addressIn(info.NetworkSettings, info.Labels),
      volumes: (info.Mounts ?? []).flatMap(({ Type, Destination }) => (Type === 'volume' ? Destination : [])),
    }));
  }

  async mountedDirectories(): Promise<{ app: AppName; path: string }[]> {
    const running = await this.api.call((docker) =>
      docker.listContainers({ filters: ownedBy(this.installation) }),
    );
    return running.flatMap(({ Labels, Mounts }) =>
      Mounts.map(({ Source }) => ({ app: identityOf(Labels).app, path: Source })),
    );
  }

  async state(id: string): Promise<ContainerState | undefined> {
    const info = await this.inspect(id);
    return (
      info && {
        running: info.State.Running,
        address: this.addressIn(info.NetworkSettings, info.Config.Labels),
        exitCode: info.State.ExitCode,
        outOfMemory: info.State.OOMKilled,
        env: info.Config.Env,
      }
    );
  }

  async describe(id: string): Promise<object | undefined> {
    const info = await this.inspect(id);
    const Env = info?.Config.Env.map((pair) =>
      /^(?:PORT|DYNO|GIT_REV|PATH)=/.test(pair) ? pair : pair.replace(/=.*/s, '=XXXXXX'),
    );
    return info && { ...info, Config: { ...info.Config, Env } };
  }

  async enterable({ id }: Container): Promise<string> {
    return id;
  }

  async listeners(id: string): Promise<Listener[]> {
    const pid = (await this.inspect(id))?.State.Pid;
    return pid ? listenersOf(id, pid) : [];
  }

  async usage(id: string): Promise<Usage> {
    const sample = this.api.call((docker) =>
      docker.getContainer(id).stats({ stream: false, 'one-shot': true }),
    );
    const { cpu_stats: cpu, memory_stats: memory } =
      (await sample.catch(ignoring(NOT_FOUND, CONFLICT))) ?? {};
    // Files that the kernel would drop at once do not count. The first name is cgroup v1's.
    const idleFiles = memory?.stats?.total_inactive_file ?? memory?.stats?.inactive_file ?? 0;
    return {
      cpuMs: (cpu?.cpu_usage?.total_usage ?? 0) / 1e6,
      memoryBytes: Math.max(0, (memory?.usage ?? 0) - idleFiles),
    };
  }

  logs(id: string, options: LogOptions): AsyncIterable<string> {
    return this.logsAt(`/containers/${id}`, options);
  }

  protected async *logsAt(
    path: string,
    { tail, follow = false, timestamps = false, since, signal }: LogOptions,
  ): AsyncIterable<string> {
    const options = {
      stdout: true,
      stderr: true,
      tail,
      follow,
      timestamps,
      ...(since && { since: unixTime(since) }),
    };
    const request = { path: `${path}/logs?`, method: 'GET', isStream: true, options };
    // dockerode's logs() gathers everything in memory unless it follows.
    const opening = this.api.open(
      (docker, abortSignal) =>
        new Promise<Readable>((resolve, reject) => {
          docker.modem.dial({ ...request, abortSignal, statusCodes: { 200: true } }, (error, stream) =>
            error ? reject(error) : resolve(stream as Readable),
          );
        }),
      signal,
    );
    const stream = await opening.catch(ignoring(NOT_FOUND, CONFLICT));
    try {
      if (stream) yield* readLines(payloads(readFrames(stream), timestamps));
    } catch {
      // The engine went away, which ends the log like the container's exit does.
      signal.throwIfAborted();
    }
  }

  async events(signal: AbortSignal): Promise<AsyncIterable<ContainerEvent>> {
    this.api.forgetEngine();
    const filters = {
      ...ownedBy(this.installation),
      type: ['container' as const],
      event: Object.keys(EVENT_KINDS),
    };
    return parseEvents(
      await this.api.open((docker, abortSignal) => docker.getEvents({ filters, abortSignal }), signal),
    );
  }

  appsWithNetworks(): Promise<AppName[]> {
    return this.networks.apps();
  }

  removeNetwork(app: AppName): Promise<void> {
    return this.networks.remove(this.networks.nameOf(app));
  }

  private inspect(id: string): Promise<Dockerode.ContainerInspectInfo | undefined> {
    return this.api.call((docker) => docker.getContainer(id).inspect()).catch(ignoring(NOT_FOUND));
  }

  private addressIn(
    settings: { Networks?: Record<string, { IPAddress: string }> } | undefined,
    labels: Record<string, string>,
  ): string | undefined {
    return settings?.Networks?.[this.networks.nameOf(identityOf(labels).app)]?.IPAddress || undefined;
  }
}

function unixTime(stamp: string): string {
  return `${Math.floor(Date.parse(stamp) / 1000)}.${/\.(\d+)/.exec(stamp)?.[1] ?? 0}`;
}

async function* parseEvents(stream: NodeJS.ReadableStream): AsyncGenerator<ContainerEvent> {
  for await (const line of readLines(stream as Readable)) {
    const { Action, Actor } = JSON.parse(line);
    yield {
      ...identityOf(Actor.Attributes),
      id: Actor.ID,
      kind: EVENT_KINDS[Action as keyof typeof EVENT_KINDS],
    };
  }
}
