import { mkdir, readFile, writeFile } from 'node:fs/promises';
import { homedir } from 'node:os';
import { join } from 'node:path';
import type { DataDir } from '../host/data-dir.ts';
import { type Program, runProgram, startProgram } from '../host/programs.ts';
import { withScratch } from '../host/scratch.ts';
import { basicToken, type HostCredentials } from '../model/credentials.ts';
import { clientEnvironment, type DockerClient, findDockerClient } from './docker-client.ts';

export const DOCKER_HUB = 'docker.io';
// The one name under which the client looks for that login.
const DOCKER_HUB_KEY = 'https://index.docker.io/v1/';

export interface CliSession {
  client: DockerClient;
  /** A private directory that lasts as long as the session. */
  scratch: string;
  start(args: readonly string[], signal: AbortSignal, env?: NodeJS.ProcessEnv): Program;
}

/** The Docker client, for what the API does badly: BuildKit, and a different login for each registry. */
export class DockerCli {
  private found: DockerClient | undefined;

  constructor(private readonly dir: DataDir) {}

  /** A failed search is not remembered, so installing a client needs no restart. */
  async client(): Promise<DockerClient> {
    this.found ??= await findDockerClient();
    return this.found;
  }

  /** After a failure, in case the client was replaced. */
  forget(): void {
    this.found = undefined;
  }

  /** From 28.2 on, Docker has a cleanup of its own, whose first rule drops cache mounts after 48 hours. */
  async expiresCaches(signal: AbortSignal): Promise<boolean> {
    const { path, build } = await this.client();
    if (build[0] !== 'buildx') return false;
    const { stdout } = await runProgram(path, ['buildx', 'inspect', 'default'], {
      env: clientEnvironment(),
      signal,
    });
    return /cachemount.*\n\s*Keep Duration:\s*48h/.test(stdout);
  }

  /** Unless `isolated`, the client also has the settings and logins of the user that Berth runs as. */
  async session<T>(
    credentials: readonly HostCredentials[],
    isolated: boolean,
    work: (session: CliSession) => Promise<T>,
  ): Promise<T> {
    const client = await this.client();
    return withScratch(this.dir, async (scratch) => {
      const own =
        credentials.length > 0 || isolated
          ? { DOCKER_CONFIG: await writeConfig(join(scratch, 'docker'), credentials, isolated) }
          : {};
      return work({
        client,
        scratch,
        start: (args, signal, env) =>
          startProgram(client.path, args, {
            env: { ...env, ...clientEnvironment(), ...own },
            signal,
            endsWithParent: true,
          }),
      });
    });
  }
}

/** That user's settings, with these logins added. */
async function writeConfig(
  directory: string,
  credentials: readonly HostCredentials[],
  isolated: boolean,
): Promise<string> {
  const usual = process.env.DOCKER_CONFIG || join(homedir(), '.docker');
  const saved = await readFile(join(usual, 'config.json'), 'utf8')
    .then(JSON.parse)
    .catch(() => ({}));
  const settings = isolated ? { cliPluginsExtraDirs: saved?.cliPluginsExtraDirs } : saved;
  const keyOf = ({ host }: HostCredentials): string => (host === DOCKER_HUB ? DOCKER_HUB_KEY : host);
  const config = {
    ...settings,
    auths: {
      ...settings?.auths,
      ...Object.fromEntries(credentials.map((each) => [keyOf(each), { auth: basicToken(each) }])),
    },
    // An empty helper means this file, whatever store the other registries use.
    credHelpers: {
      ...settings?.credHelpers,
      ...Object.fromEntries(credentials.map((each) => [keyOf(each), ''])),
    },
    cliPluginsExtraDirs: [...(settings?.cliPluginsExtraDirs ?? []), join(usual, 'cli-plugins')],
    currentContext: undefined,
  };
  await mkdir(directory);
  await writeFile(join(directory, 'config.json'), JSON.stringify(config), { mode: 0o600 });
  return directory;
}
