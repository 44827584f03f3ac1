import { existsSync } from 'node:fs';
import { Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import type Dockerode from 'dockerode';
import { countStreamed } from '../../host/garbage.ts';
import { BerthError } from '../../lib/errors.ts';
import type { Terminals, ToolSpec, Tools } from '../runtime.ts';
import type { DockerApi } from './api.ts';
import { imageRepository, LABEL } from './labels.ts';
import { removeContainer } from './removal.ts';

const SYSTEM_DIRECTORIES = ['/usr', '/bin', '/lib', '/lib64'];
const EMPTY_TAR = Buffer.alloc(1024);
const COMPLAINT_SHOWN = 500;
const TRY_PORTS = `for port; do timeout 3 bash -c ': <"/dev/tcp/$0/$1"' "$0" "$port" || echo "$port" & done; wait`;

function bind(Source: string, Target: string, ReadOnly: boolean): Dockerode.MountSettings {
  return { Type: 'bind', Source, Target, ReadOnly };
}

export function systemMounts(): Dockerode.MountSettings[] {
  return SYSTEM_DIRECTORIES.filter(existsSync).map((path) => bind(path, path, true));
}

/** An empty image with the server's own programs mounted in it, so that nothing has to be pulled. */
export class DockerTools implements Tools {
  private leftoversGone: Promise<unknown> | undefined;

  constructor(
    private readonly api: DockerApi,
    private readonly terminals: Terminals,
    private readonly installation: string,
  ) {}

  stream(spec: ToolSpec, signal: AbortSignal): AsyncGenerator<Buffer> {
    if (spec.beside) return this.streamOn(`container:${spec.beside}`, spec, signal);
    return this.streamOn(spec.isOnHost ? 'host' : 'none', spec, signal);
  }

  async closedPorts(
    address: string | undefined,
    ports: readonly number[],
    signal: AbortSignal,
  ): Promise<number[]> {
    const bridge = await this.api.call((docker) => docker.getNetwork('bridge').inspect());
    const { Gateway, Subnet = '' } = bridge.IPAM?.Config?.[0] ?? {};
    // Docker leaves the gateway out until its first restart.
    const target = address ?? Gateway ?? Subnet.replace(/0\/.*/, '1');
    const argv = ['bash', '-c', TRY_PORTS, target, ...ports.map(String)];
    const closed = await text(this.streamOn('bridge', { argv, directory: '/usr' }, signal));
    return ports.filter((port) => closed.split('\n').includes(String(port)));
  }

  private async *streamOn(
    network: 'none' | 'bridge' | 'host' | `container:${string}`,
    spec: ToolSpec,
    signal: AbortSignal,
  ): AsyncGenerator<Buffer> {
    const { argv, image, directory, isWritable, input, alsoFine, onComplaint, mounts = [], env = {} } = spec;
    this.leftoversGone ??= this.removeLeftovers().catch(() => {});
    await this.leftoversGone;
    const body = {
      ...(image
        ? { Image: image, Cmd: argv, User: `${process.getuid?.()}:${process.getgid?.()}` }
        : { Image: await this.emptyImage(), Entrypoint: argv }),
      WorkingDir: '/work',
      Env: Object.entries(env).map((pair) => pair.join('=')),
      Labels: { [LABEL.toolOf]: this.installation },
      OpenStdin: true,
      StdinOnce: true,
      AttachStdin: true,
      HostConfig: {
        NetworkMode: network,
        CapAdd: spec.capabilities,
        LogConfig: { Type: 'none', Config: {} },
        Mounts: [
          ...(image ? [] : systemMounts()),
          bind(directory, '/work', !isWritable),
          ...mounts.map(({ source, target, readOnly }) => bind(source, target, readOnly)),
        ],
        ...(network === 'host' && {
          PidMode: image ? '' : 'host',
          CgroupnsMode: 'host',
          CpuShares: 512,
          OomScoreAdj: 500,
        }),
      },
    };
    const container = await this.api.call((docker) =>
      docker.createContainer({ _query: {}, _body: body } as object),
    );
    try {
      const attached = await this.terminals.attach(container.id, false, signal);
      await this.api.call(() => container.start());
      let inputFailure: unknown;
      // The program would take input that broke off for all that there is.
      async function* watched(): AsyncGenerator<Buffer> {
        try {
          yield* input ?? [];
        } catch (error) {
          inputFailure = error;
        }
      }
      pipeline(watched, attached.stdin).catch(() => {});
      let complaint = '';
      for await (const { stream, data } of attached.output) {
        if (stream === 'stderr') complaint = (complaint + data).slice(-COMPLAINT_SHOWN);
        else yield data;
        if (stream === 'stderr') onComplaint?.(data);
        countStreamed(data);
      }
      signal.throwIfAborted();
      if (inputFailure) throw inputFailure;
      const exitCode = await attached.exitCode();
      if (exitCode !== 0 && exitCode !== alsoFine)
        throw new BerthError(`${argv[0]} failed in ${directory}: ${complaint.trim()}`, {
          advice: 'Mend what it names, and try again.',
        });
    } finally {
      await removeContainer(this.api, container.id).catch(() => {});
    }
  }

  async run(spec: ToolSpec, signal: AbortSignal): Promise<void> {
    for await (const _output of this.stream(spec, signal));
  }

  async emptyImage(): Promise<string> {
    const repo = `${imageRepository(this.installation)}-tools`;
    await this.api.call(async (docker) => {
      if (
        await docker
          .getImage(repo)
          .inspect()
          .catch(() => undefined)
      )
        return;
      for await (const _progress of (await docker.importImage(Readable.from([EMPTY_TAR]), {
        repo,
      })) as Readable);
    });
    return repo;
  }

  /** Those of a daemon that was killed. */
  private async removeLeftovers(): Promise<void> {
    const filters = { label: [`${LABEL.toolOf}=${this.installation}`] };
    for (const { Id } of await this.api.call((docker) => docker.listContainers({ all: true, filters })))
      await removeContainer(this.api, Id);
  }
}
