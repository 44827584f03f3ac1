import type { Readable } from 'node:stream';
import { countStreamed } from '../host/garbage.ts';
import { type Program, type ProgramOptions, startProgram } from '../host/programs.ts';
import type { StreamName, Write } from '../model/output.ts';
import { gitArgs } from './git.ts';

/** All that it takes to start one of git's two services. */
export interface GitService extends Pick<ProgramOptions, 'onPipes'> {
  name: 'receive-pack' | 'upload-pack';
  path: string;
  settings: Record<string, string>;
  env: NodeJS.ProcessEnv;
}

/** Over HTTP, a push or a fetch is several requests, and git is started for each. */
export interface GitRequest {
  /** The first, which only lists the refs. */
  isListing: boolean;
  start(service: GitService, signal: AbortSignal): Program;
}

/** A git client at the other end of a session. */
export interface GitClient {
  stdin: Readable;
  write: Write;
  /** What it asked for in GIT_PROTOCOL. */
  protocol: string | undefined;
  request?: GitRequest | undefined;
}

/** Joins a git service to its client. Resolves to the exit code once all output is sent. */
export async function converse(wanted: GitService, client: GitClient, signal: AbortSignal): Promise<number> {
  const start = client.request?.start ?? startOnPipes;
  const service = start({ ...wanted, env: { ...wanted.env, GIT_PROTOCOL: client.protocol } }, signal);
  const forward = async (stream: StreamName): Promise<void> => {
    for await (const chunk of service[stream]) {
      await client.write(stream, chunk);
      countStreamed(chunk);
    }
  };
  client.stdin.pipe(service.stdin);
  client.stdin.on('data', countStreamed);
  try {
    const [exitCode] = await Promise.all([service.exitCode, forward('stdout'), forward('stderr')]);
    return exitCode;
  } finally {
    client.stdin.unpipe(service.stdin);
  }
}

function startOnPipes({ name, path, settings, env, onPipes }: GitService, signal: AbortSignal): Program {
  const args = name === 'upload-pack' ? [name, '--strict', path] : [name, path];
  return startProgram('git', gitArgs(args, settings), { env, signal, onPipes });
}

/** Before any ref was shown. Without it, git over SSH blames the user's access rights. */
export async function declineEarly(client: GitClient): Promise<void> {
  if (!client.request) await client.write('stdout', packet(Buffer.from('ERR the push was refused\n')));
}

/** git's framing. */
export function packet(data: Uint8Array): Buffer {
  return Buffer.concat([Buffer.from((data.length + 4).toString(16).padStart(4, '0')), data]);
}
