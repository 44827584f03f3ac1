import type { Duplex } from 'node:stream';
import type Dockerode from 'dockerode';
import { onAbort, sleep } from '../../lib/cancellation.ts';
import { readFrames } from '../../lib/frames.ts';
import type { TerminalSize } from '../../model/terminal.ts';
import type { Attached, ExecSpec, Terminals } from '../runtime.ts';
import { CONFLICT, type DockerApi, NOT_FOUND } from './api.ts';

const STDERR = 2;

export class DockerTerminals implements Terminals {
  constructor(private readonly api: DockerApi) {}

  async attach(id: string, tty: boolean, signal: AbortSignal): Promise<Attached> {
    const socket = await this.hijack(
      `/containers/${id}/attach?`,
      { stream: 1, stdin: 1, stdout: 1, stderr: 1 },
      {},
      signal,
    );
    return {
      ...streamsOf(socket, tty),
      resize: (size) => this.resize((docker) => docker.getContainer(id), size),
      exitCode: async () =>
        (await this.api.open((docker, abortSignal) => docker.getContainer(id).wait({ abortSignal }), signal))
          .StatusCode,
    };
  }

  async exec(id: string, { argv, tty, user, env }: ExecSpec, signal: AbortSignal): Promise<Attached> {
    const body = {
      Cmd: argv,
      User: user,
      Tty: tty,
      Env: [...env].map(([key, value]) => `${key}=${value}`),
      AttachStdin: true,
      AttachStdout: true,
      AttachStderr: true,
    };
    const made = await this.api.call((docker) =>
      docker.getContainer(id).exec({ _query: {}, _body: body } as Dockerode.ExecCreateOptions),
    );
    const execId = made.id;
    const socket = await this.hijack(`/exec/${execId}/start`, {}, { Detach: false, Tty: tty }, signal);
    return {
      ...streamsOf(socket, tty),
      resize: (size) => this.resize((docker) => docker.getExec(execId), size),
      exitCode: async () => {
        for (;;) {
          const { Running, ExitCode } = await this.api.call((docker) => docker.getExec(execId).inspect());
          if (!Running && ExitCode !== null) return ExitCode;
          await sleep(20, signal);
        }
      },
    };
  }

  /** dockerode's own attach sends its options as a body, which the container then reads as input. */
  private async hijack(path: string, _query: object, _body: object, signal: AbortSignal): Promise<Duplex> {
    // Docker's default would take Ctrl-P and Ctrl-Q for itself.
    const query = path.endsWith('?')
      ? { ..._query, detachKeys: 'ctrl-@,ctrl-^,ctrl-_,ctrl-@,ctrl-^' }
      : _query;
    const statusCodes = {
      200: true,
      [NOT_FOUND]: 'no such container',
      [CONFLICT]: 'it is not running',
      500: 'server error',
    };
    const request = {
      path,
      method: 'POST',
      isStream: true,
      hijack: true,
      // Without this, the HTTP client would never send a request that has no body.
      ...(Object.keys(_body).length === 0 && { file: Buffer.alloc(0) }),
      statusCodes,
      options: { _query: query, _body },
    };
    const socket = await this.api.open(
      (docker) =>
        new Promise<Duplex>((resolve, reject) => {
          docker.modem.dial(request, (error, stream) => (error ? reject(error) : resolve(stream as Duplex)));
        }),
      signal,
    );
    socket
      .on('error', () => {})
      .once(
        'close',
        onAbort(signal, () => socket.destroy()),
      );
    return socket;
  }

  /** It fails for a process that has just ended, which is no matter. */
  private async resize(
    target: (docker: Dockerode) => Dockerode.Container | Dockerode.Exec,
    size: TerminalSize,
  ): Promise<void> {
    await this.api.call((docker) => target(docker).resize({ w: size.columns, h: size.rows })).catch(() => {});
  }
}

function streamsOf(socket: Duplex, tty: boolean): Pick<Attached, 'stdin' | 'output'> {
  async function* output(): Attached['output'] {
    try {
      if (tty) for await (const data of socket) yield { stream: 'stdout', data };
      else
        for await (const { type, data } of readFrames(socket))
          yield { stream: type === STDERR ? 'stderr' : 'stdout', data };
    } catch {
      // A process that ends with input unread resets the connection. Its exit code tells the rest.
    }
  }
  return { stdin: socket, output: output() };
}
