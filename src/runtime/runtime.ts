import type { Duplex } from 'node:stream';
import type { DockerOption } from '../model/docker-options.ts';
import type { Dyno } from '../model/dynos.ts';
import type { Mount } from '../model/mounts.ts';
import type { AppName } from '../model/names.ts';
import type { StreamName } from '../model/output.ts';
import type { ResourceLimits } from '../model/resources.ts';
import type { TerminalSize } from '../model/terminal.ts';
import type { Listener } from './listeners.ts';

/** A Dockerfile's HEALTHCHECK. */
export interface ImageCheck {
  argv: string[];
  timeoutMs: number;
  /** How long Docker would let it fail before calling the container unhealthy. */
  patienceMs: number;
}

export interface Image {
  id: string;
  entrypoint: string[];
  command: string[];
  env: ReadonlyMap<string, string>;
  tcpPorts: number[];
  /** The paths of its VOLUME lines. */
  volumes: string[];
  workingDir: string;
  user: string;
  labels: ReadonlyMap<string, string>;
  /** `repository@sha256:…` for each registry that it is known to be in. */
  digests: string[];
  check?: ImageCheck | undefined;
}

/** What a container's labels say about it. */
export interface Identity extends Dyno {
  app: AppName;
}

export interface ContainerSpec extends Identity {
  /** The number of its release, if it has one. */
  release?: number;
  imageId: string;
  env: ReadonlyMap<string, string>;
  /** Replaces the image's ENTRYPOINT and CMD. */
  argv?: string[];
  /** Send the stop signal to the whole process group rather than the first process. */
  signalGroup?: boolean;
  /** Its own first program is process 1, and not Docker's init. */
  hasOwnInit?: boolean;
  /** With paths on the server as their sources. */
  mounts: readonly Mount[];
  /** One more group for its user. */
  group: number | undefined;
  limits: ResourceLimits;
  options?: readonly DockerOption[];
  /** Of each log file, such as `10m`. Undefined keeps no log. */
  logSize: string | undefined;
  /** For a container that will be attached to. */
  input?: 'pipe' | 'terminal' | undefined;
  /** For a dyno that may run on another server: what its scheduler needs to know. */
  remote?: object | undefined;
  /** The id of a remote dyno that this container has to reach. That id is the dyno's hostname too. */
  calls?: string | undefined;
}

export interface Container extends Identity {
  id: string;
  /** Containers of one group are stopped and replaced only together. */
  group?: string | undefined;
  /** For a remote dyno, the server that it runs on, and the id of its container there. */
  node?: string | undefined;
  idOnNode?: string | undefined;
  /** It has ended, and its scheduler is starting it again. */
  isRestarting?: boolean;
  running: boolean;
  address: string | undefined;
  /** The paths at which it has a volume of Docker's own, which is removed with it. */
  volumes: string[];
}

export interface ContainerState {
  running: boolean;
  address: string | undefined;
  exitCode: number;
  outOfMemory: boolean;
  /** What it was created with, as `NAME=value`. A remote dyno does not say. */
  env?: readonly string[];
  /** It ended through its node's fault, and not its own. */
  isLost?: boolean;
  isRestarting?: boolean | undefined;
}

export interface ContainerEvent extends Identity {
  id: string;
  kind: 'started' | 'ended' | 'removed';
}

export interface LogOptions {
  tail: number | 'all';
  follow?: boolean;
  /** A line's timestamp. That line may come again. */
  since?: string | undefined;
  timestamps?: boolean;
  signal: AbortSignal;
}

export interface Images {
  find(reference: string): Promise<Image | undefined>;
  /** Notes that Berth brought it here under that name, which `release` then takes off too. */
  claim(id: string, reference: string): Promise<void>;
  /** Takes Berth's own tags off it, so that it goes unless someone else has tagged it too. */
  release(id: string): Promise<void>;
  /** Each of Berth's own tags for apps' images, with the image's id. */
  own(): Promise<{ id: string; tags: string[] }[]>;
  /** When it was last built or tagged here. */
  taggedAt(id: string): Promise<number>;
  /** Saves a stopped container's files as an image with the settings of `like`. Resolves to its id. */
  commit(containerId: string, like: Image): Promise<string>;
  /** Drops the least recently used build cache of the whole engine, down to `bytes`. Resolves to the bytes freed. */
  trimBuildCache(bytes: number): Promise<number>;
  /** Where the engine keeps images, containers and build cache. Each may be on a disk of its own. */
  directories(): Promise<string[]>;
  tag(id: string, repository: string, tag: string): Promise<void>;
  untag(reference: string): Promise<void>;
  /** For one whose tag has moved on to a newer image. */
  removeIfUnnamed(id: string): Promise<void>;
  /** Those of the named files that the image has in `directory`. Nothing in it is run. */
  readFiles(id: string, directory: string, names: readonly string[]): Promise<Map<string, Buffer>>;
  /** A tar of one of its directories, with that directory's name in front of each entry. */
  archiveOf(id: string, path: string, signal: AbortSignal): AsyncIterable<Buffer>;
}

/** A process whose streams are joined to Berth. */
export interface Attached {
  stdin: Duplex;
  output: AsyncGenerator<{ stream: StreamName; data: Buffer }>;
  resize(size: TerminalSize): Promise<void>;
  /** Ask once the output has ended. */
  exitCode(): Promise<number>;
}

export interface ExecSpec {
  argv: string[];
  tty: boolean;
  /** In place of the container's own. */
  user?: string | undefined;
  env: ReadonlyMap<string, string>;
}

export interface Terminals {
  /** Call it before the container starts, so that no output is missed. */
  attach(id: string, tty: boolean, signal: AbortSignal): Promise<Attached>;
  exec(id: string, spec: ExecSpec, signal: AbortSignal): Promise<Attached>;
}

export interface SharedNetworks {
  /** The network is made if need be. */
  join(name: string, containerId: string, aliases: readonly string[]): Promise<void>;
  leave(name: string, containerId: string): Promise<void>;
  remove(name: string): Promise<void>;
}

export interface AppNetworks {
  /** Puts a container that is no app's, such as a database's, on these apps' own networks, and takes it off any other app's unless it `mayStay`. */
  admitOnlyTo(
    containerId: string,
    apps: readonly AppName[],
    alias: string,
    mayStay: (app: AppName) => boolean,
  ): Promise<void>;
}

export interface Usage {
  /** Since it started. */
  cpuMs: number;
  memoryBytes: number;
}

export interface ToolSpec {
  argv: string[];
  /** In place of the server's programs. `argv` is then for its entrypoint, which runs as Berth's own user. */
  image?: string;
  /** Its working directory, and besides `mounts` all that it sees of the server's data. */
  directory: string;
  isWritable?: boolean;
  input?: AsyncIterable<Buffer>;
  /** An exit code other than 0 that is no failure. */
  alsoFine?: number;
  /** Gets its standard error as it comes. */
  onComplaint?(data: Buffer): void;
  mounts?: readonly Mount[];
  env?: Readonly<Record<string, string>>;
  /** It has the server's network and sees the server's processes. It yields to apps when the processor or memory is short. */
  isOnHost?: boolean;
  capabilities?: string[];
  /** The id of a container whose network it shares, loopback included. */
  beside?: string;
}

/** Runs one of the server's programs as root, for files that containers or other users own. Berth itself need not be root. */
export interface Tools {
  stream(spec: ToolSpec, signal: AbortSignal): AsyncGenerator<Buffer>;
  run(spec: ToolSpec, signal: AbortSignal): Promise<void>;
  /** The name of the image that they run in. */
  emptyImage(): Promise<string>;
  /** Those that a container cannot connect to, at one of this server's addresses or else at its own way out. */
  closedPorts(address: string | undefined, ports: readonly number[], signal: AbortSignal): Promise<number[]>;
}

/** Containers behind one interface. Lists and events hold only what this installation made. */
export interface Runtime {
  readonly images: Images;
  readonly terminals: Terminals;
  readonly sharedNetworks: SharedNetworks;
  readonly appNetworks: AppNetworks;
  readonly tools: Tools;

  /** Puts the container on its app's own network, which is made if need be. */
  create(spec: ContainerSpec): Promise<string>;
  hasFile(id: string, path: string): Promise<boolean>;
  /** As for an image. The container need not run. */
  archiveOf(id: string, path: string, signal: AbortSignal): AsyncIterable<Buffer>;
  start(id: string, signal?: AbortSignal): Promise<void>;
  /** Kills it if it is still there `graceMs` after its stop signal. All of its group stops with it. */
  stop(id: string, graceMs: number): Promise<void>;
  /** Kills it if it runs. A container that is already gone is no error. Those of its group that are numbered after it go too. */
  remove(id: string): Promise<void>;
  /** Freezes its processes, or lets them go on. A container that is gone, or is so already, is no error. */
  setPaused(id: string, isPaused: boolean): Promise<void>;
  untilExit(id: string, signal: AbortSignal): Promise<void>;

  list(app?: AppName): Promise<Container[]>;
  /** The server's directories that running containers have mounted. */
  mountedDirectories(): Promise<{ app: AppName; path: string }[]>;
  /** Undefined once the container is gone. */
  state(id: string): Promise<ContainerState | undefined>;
  /** All that the engine knows of it, for people. */
  describe(id: string): Promise<object | undefined>;
  /** The id for `terminals.exec`. Rejects for a dyno that is on another node. */
  enterable(container: Container): Promise<string>;
  /** Empty when they cannot be seen from here. */
  listeners(id: string): Promise<Listener[]>;
  usage(id: string): Promise<Usage>;
  logs(id: string, options: LogOptions): AsyncIterable<string>;
  /** Resolves once subscribed. The stream ends, or throws, when the engine goes away. */
  events(signal: AbortSignal): Promise<AsyncIterable<ContainerEvent>>;

  appsWithNetworks(): Promise<AppName[]>;
  removeNetwork(app: AppName): Promise<void>;
}
