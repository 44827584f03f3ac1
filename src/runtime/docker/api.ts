import { Agent } from 'node:http';
import { createRequire, Module } from 'node:module';
import { inspect } from 'node:util';
import type Dockerode from 'dockerode';
import { describeDuration } from '../../lib/amounts.ts';
import { unlessAborted, withDeadline } from '../../lib/cancellation.ts';
import { BerthError, codeOf, messageOf } from '../../lib/errors.ts';
import { LIMITS } from '../../model/limits.ts';
import type { StorageInfo } from './directories.ts';

// dockerode loads gRPC for a BuildKit session, which Berth never opens. An empty module in its place saves 8 MB.
const require = createRequire(import.meta.url);
const session = require.resolve('dockerode/lib/session.js');
require.cache[session] = Object.assign(new Module(session), { loaded: true });
const Client: typeof Dockerode = require('dockerode');

const PREFERRED_API_MINOR = 44;

export const NOT_MODIFIED = 304;
export const NOT_FOUND = 404;
export const CONFLICT = 409;

/** The engine answered, and said no. */
export class DockerRefusal extends BerthError {
  constructor(
    readonly status: number,
    readonly reason: string,
  ) {
    super(
      `Docker refused: ${reason}`,
      /unable to find (?:user|group)/.test(reason)
        ? {
            advice: "Name one that the image has, in the Dockerfile's USER or in the --user of",
            command: 'docker-options:report <app>',
          }
        : { advice: 'Try again. If it keeps happening, read the engine\'s log with "journalctl -u docker".' },
    );
  }
}

/** For `.catch`: these statuses mean that there is nothing to do. */
export function ignoring(...statuses: number[]): (error: unknown) => undefined {
  return (error) => {
    if (error instanceof DockerRefusal && statuses.includes(error.status)) return undefined;
    throw error;
  };
}

/** Given to dockerode and to the Docker client alike, so that a `docker context` cannot part them. */
export function dockerHost(): string {
  return process.env.DOCKER_HOST || 'unix:///var/run/docker.sock';
}

export function chooseApiVersion(engine: { ApiVersion: string; MinAPIVersion?: string }): string {
  const minor = (version: string): number => Number(version.split('.')[1]);
  const lowest = minor(engine.MinAPIVersion ?? '1.0');
  return `v1.${Math.max(lowest, Math.min(PREFERRED_API_MINOR, minor(engine.ApiVersion)))}`;
}

type Request<T> = (docker: Dockerode, abortSignal: AbortSignal) => Promise<T>;

/** dockerode with an agreed API version, a deadline on every call, and errors that say what to do. */
export class DockerApi {
  private client: Dockerode | undefined;
  private storage: StorageInfo | undefined;

  /** A stream that `request` returns is cut when `call` resolves; use `open` for those. */
  call<T>(request: Request<T>, ms: number = LIMITS.engineCallMs): Promise<T> {
    const late = (): Error =>
      new BerthError(`Docker did not answer within ${describeDuration(ms)}.`, {
        advice: 'Check it on the server with "systemctl status docker", then try again.',
      });
    return withDeadline({ ms, late }, (signal) => this.open(request, signal));
  }

  /** A call with no deadline, which lasts until `signal` aborts. */
  async open<T>(request: Request<T>, signal: AbortSignal): Promise<T> {
    try {
      this.client ??= await unlessAborted(connect(chooseApiVersion), signal);
      // dockerode never settles a call whose response is cut short.
      return await unlessAborted(request(this.client, signal), signal);
    } catch (error) {
      signal.throwIfAborted();
      if (error instanceof BerthError) throw error;
      const { statusCode, json } = error as { statusCode?: number; json?: { message?: string } | null };
      if (statusCode) throw new DockerRefusal(statusCode, json?.message ?? messageOf(error));
      this.forgetEngine();
      throw unreachable(error);
    }
  }

  /** Asked in the engine's newest API, since the agreed one leaves out which containerd it uses. */
  async storageInfo(): Promise<StorageInfo> {
    const ask = async (): Promise<StorageInfo> =>
      (await connect(({ ApiVersion }) => `v${ApiVersion}`)).info();
    this.storage ??= await this.call(ask);
    return this.storage;
  }

  /** An engine that went away may come back upgraded, or with its data on another disk. */
  forgetEngine(): void {
    this.client = undefined;
    this.storage = undefined;
  }
}

async function connect(chooseVersion: typeof chooseApiVersion): Promise<Dockerode> {
  const socket = /^unix:\/\/(.+)/.exec(dockerHost())?.[1];
  // An engine that is shutting down takes no new connection, but on an old one it would still start containers.
  const agent = new Agent({ keepAlive: false });
  // dockerode prints each request's options for a debug log that is off, and would walk through every open socket for that.
  Object.assign(agent, { [inspect.custom]: () => 'Agent' });
  const options = socket ? { socketPath: socket, agent } : {};
  return new Client({ ...options, version: chooseVersion(await new Client(options).version()) });
}

function unreachable(error: unknown): BerthError {
  const advice =
    codeOf(error) === 'EACCES'
      ? 'Run Berth as root, or add its user to the docker group with "usermod -aG docker <user>" and restart it.'
      : 'On the server, start it with "systemctl start docker", or install it with "apt-get install docker.io".';
  return new BerthError(`Cannot reach Docker at ${dockerHost()} (${codeOf(error) ?? messageOf(error)}).`, {
    advice,
  });
}
