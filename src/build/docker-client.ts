import { existsSync, realpathSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { openFileLimit } from '../host/open-files.ts';
import { runProgram } from '../host/programs.ts';
import { describeDuration } from '../lib/amounts.ts';
import { withDeadline } from '../lib/cancellation.ts';
import { BerthError } from '../lib/errors.ts';
import { LIMITS } from '../model/limits.ts';
import { dockerHost } from '../runtime/docker/api.ts';

// Clients 20 to 22 have BuildKit built in. From 23 on it is the buildx plugin, which is packaged apart.
const BUILT_IN = { from: 20, to: 22 };

export interface DockerClient {
  path: string;
  /** The arguments that start a BuildKit build. */
  build: string[];
  /** Those that put its image into the engine. */
  load: string[];
}

export function clientEnvironment(): NodeJS.ProcessEnv {
  const inherited = Object.entries(process.env).filter(([name]) =>
    /^(?:DOCKER_|XDG_|HOME$|.*_proxy$)/i.test(name),
  );
  return {
    ...Object.fromEntries(inherited),
    DOCKER_CONTEXT: undefined,
    DOCKER_HOST: dockerHost(),
    DOCKER_BUILDKIT: '1',
    BUILDX_NO_DEFAULT_ATTESTATIONS: '1',
    // By default buildx runs the host's git in the pushed tree, which may pose as a repository with its own settings.
    BUILDX_GIT_INFO: '0',
  };
}

/** The first `docker` on the search path that can drive BuildKit. */
export async function findDockerClient(searchPath = process.env.PATH ?? ''): Promise<DockerClient> {
  const candidates = searchPath
    .split(delimiter)
    .filter(Boolean)
    .map((directory) => join(directory, 'docker'));
  const rejected: string[] = [];
  const seen = new Set<string>();
  for (const path of candidates.filter((candidate) => existsSync(candidate))) {
    if (seen.has(realpathSync(path))) continue;
    seen.add(realpathSync(path));
    if (await ask(path, ['buildx', 'version'])) {
      const ulimit = ['--ulimit', `nofile=${openFileLimit()}`];
      return { path, build: ['buildx', 'build', '--builder', 'default', ...ulimit], load: ['--load'] };
    }
    const major = Number(/^Docker version (\d+)/.exec((await ask(path, ['--version'])) ?? '')?.[1]);
    if (major >= BUILT_IN.from && major <= BUILT_IN.to) return { path, build: ['build'], load: [] };
    rejected.push(`${path} ${major > BUILT_IN.to ? 'has no buildx plugin' : 'is not Docker 20.10 or newer'}`);
  }
  throw new BerthError(
    `No Docker client here can drive BuildKit: ${rejected.join('; ') || 'there is no "docker" on the PATH'}.`,
    {
      advice:
        rejected.length > 0
          ? 'On the server, run "apt-get install docker-buildx" (docker-buildx-plugin, if Docker came from its own packages).'
          : 'On the server, run "apt-get install docker.io", and "apt-get install docker-buildx" where that exists.',
    },
  );
}

async function ask(path: string, args: string[]): Promise<string | undefined> {
  const ms = LIMITS.engineCallMs;
  const late = new BerthError(`"docker ${args.join(' ')}" timed out after ${describeDuration(ms)}.`, {
    advice: 'The server may be overloaded. Check "uptime" and "free -m" there, and try again.',
  });
  const answer = await withDeadline({ ms, late: () => late }, (signal) =>
    runProgram(path, args, { env: clientEnvironment(), signal }),
  ).catch((error) => {
    if (error === late) throw late;
  });
  return answer?.exitCode === 0 ? answer.stdout : undefined;
}
