import type { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { DOCKER_HUB, type DockerCli } from '../build/docker-cli.ts';
import { clientEnvironment } from '../build/docker-client.ts';
import { countStreamed } from '../host/garbage.ts';
import { outputOf, type Program } from '../host/programs.ts';
import { describeBytes, describeDuration, MIB } from '../lib/amounts.ts';
import { withDeadline } from '../lib/cancellation.ts';
import { BerthError, type ErrorDetails } from '../lib/errors.ts';
import { readAll, readLines } from '../lib/streams.ts';
import { type HostCredentials, parseLoginHost } from '../model/credentials.ts';
import { type ImageReference, registryOf, repositoryOf } from '../model/image-reference.ts';
import { LIMITS } from '../model/limits.ts';
import { type Job, Output } from '../model/output.ts';
import { SERVER } from '../model/principal.ts';
import { RATE_LIMIT_ADVICE, whyPullFailed } from '../model/pull-failure.ts';
import type { Image, Images } from '../runtime/runtime.ts';
import type { PullTable } from '../store/pulls.ts';

const HUB_NAMES = /^(?:hub\.docker\.com|(?:index\.|registry-1\.)?docker\.io)$/;
const SHOWN = /^(?:Digest|Status|Loaded image)|Pull complete$|: digest: /;

export function parseRegistry(text: string): string {
  const host = parseLoginHost(text);
  if (registryOf(`${host}/image`)) return HUB_NAMES.test(host) ? DOCKER_HUB : host;
  throw new BerthError(`${host} is not a registry, whose name has a dot or a port.`, {
    advice: 'If it is the app, pipe the password into',
    command: `registry:login --password-stdin ${host} <server> <user>`,
  });
}

/** Gets images into the engine. */
export class Registries {
  constructor(
    private readonly cli: DockerCli,
    private readonly images: Images,
    private readonly pulls: PullTable,
  ) {}

  /** Undefined unless Berth itself has pulled the image. */
  pulledAt({ id }: Image): number | undefined {
    return this.pulls.timeOf(id);
  }

  /**
   * The newest image of that name. One that was made on this server and is in no registry is used as it is. So is one
   * that may have been, while the registry cannot be asked, unless `mustAsk`.
   */
  async pull(
    reference: ImageReference,
    credentials: readonly HostCredentials[],
    job: Job,
    { mustAsk = false } = {},
  ): Promise<Image> {
    const local = job.by.may('use', SERVER) ? await this.images.find(reference) : undefined;
    const registry = registryOf(reference);
    // Under a bare name, the default registry could have anybody's image.
    const origin =
      local && registry === undefined ? await this.originOf(reference, local, credentials, job) : undefined;
    if (local && (origin === 'here' || (typeof origin === 'object' && !mustAsk))) {
      if (origin === 'here') job.out.step(`Using ${reference}, which was made on this server`);
      else
        job.out.warn(
          `The registry could not be asked, so the ${reference} on this server is used: ${origin.failure}`,
        );
      return local;
    }
    job.out.step(`Pulling ${reference}`);
    const failure = await this.tryPull(reference, credentials, job);
    if (failure === undefined) {
      const image = await this.require(reference);
      this.pulls.note(image.id);
      return image;
    }
    if (local && !origin && (await this.originOf(reference, local, credentials, job)) === 'here') {
      job.out.warn(`It could not be pulled, so the one made on this server is used: ${failure}`);
      return local;
    }
    throw new BerthError(`${reference} could not be pulled: ${failure}`, adviceOnPull(failure, registry));
  }

  /** Resolves to `repository@digest`. */
  async push(
    id: string,
    repository: string,
    credentials: readonly HostCredentials[],
    job: Job,
  ): Promise<string> {
    const tag = id.replace('sha256:', '').slice(0, 12);
    await this.images.tag(id, repository, tag);
    try {
      const { failure, lines } = await this.run(
        ['push', `${repository}:${tag}`],
        credentials,
        job,
        (program) => program.stdin.end(),
      );
      const digest = /digest: (sha256:\w+)/.exec(lines.join('\n'))?.[1];
      if (failure === undefined && digest) return `${repository}@${digest}`;
      const wantsLogin = whyPullFailed(failure ?? '') === 'refused';
      throw new BerthError(
        `The image could not be pushed to ${repository}: ${failure ?? 'Docker gave no digest'}`,
        {
          advice: wantsLogin ? 'First run' : 'Check the registry, or name another with',
          command: wantsLogin
            ? `registry:login --password-stdin ${repository.split('/')[0]} <user>`
            : 'registry:set --global server <host>',
        },
      );
    } finally {
      await this.images.untag(`${repository}:${tag}`);
    }
  }

  /** `archive` is what `docker save` wrote. */
  async load(reference: ImageReference, archive: Readable, job: Job): Promise<Image> {
    job.out.step(`Loading ${reference}`);
    let bytes = 0;
    async function* limited(): AsyncGenerator<Buffer> {
      for await (const chunk of archive.iterator({ destroyOnReturn: false })) {
        bytes += chunk.length;
        if (bytes > LIMITS.fetch.imageBytes) return;
        countStreamed(chunk);
        yield chunk;
      }
    }
    const { failure, lines } = await this.run(['load'], [], job, (program) => {
      pipeline(limited, program.stdin).catch(() => {});
    });
    const usage = {
      advice: `Pipe "docker save ${reference}" into`,
      command: `git:load-image <app> ${reference}`,
    };
    if (bytes > LIMITS.fetch.imageBytes)
      throw new BerthError(
        `The image is over the limit of ${describeBytes(LIMITS.fetch.imageBytes)}.`,
        usage,
      );
    if (bytes === 0) throw new BerthError('Nothing came on standard input.', usage);
    if (failure !== undefined) throw new BerthError(`Docker could not load that input: ${failure}`, usage);
    // An older image of that name may be here already, and must not pass for the one that was sent.
    const image = await this.images.find(reference);
    const names = lines.flatMap((line) => /^Loaded image(?: ID)?: (\S+)/.exec(line)?.[1] ?? []);
    for (const name of image ? names : [])
      if ((await this.images.find(name))?.id === image?.id) return image as Image;
    throw new BerthError(`The input holds ${names.join(', ') || 'no image'}, and not ${reference}.`, usage);
  }

  /** For what `save` wrote. */
  async loadAll(archive: Readable, job: Job): Promise<void> {
    const quiet = { ...job, out: new Output(async () => {}, job.out.program) };
    const { failure } = await this.run(
      ['load'],
      [],
      quiet,
      (program) => void pipeline(archive, program.stdin).catch(() => {}),
    );
    if (failure !== undefined)
      throw new BerthError(`Docker could not load the images: ${failure}`, {
        advice: 'Mend that, and try again.',
      });
  }

  async *save(names: readonly string[], signal: AbortSignal): AsyncGenerator<Buffer> {
    yield* outputOf((await this.cli.client()).path, ['save', ...names], { env: clientEnvironment(), signal });
  }

  /** Rejects unless the registry accepts it. */
  async check(login: HostCredentials, job: Job): Promise<void> {
    const args = [
      'login',
      `--username=${login.user}`,
      '--password-stdin',
      ...(login.host === DOCKER_HUB ? [] : [login.host]),
    ];
    // Given a login, the client works on a copy of its settings, so the server's own stay as they are.
    const { failure } = await this.run(args, [login], job, (program) => program.stdin.end(login.password));
    if (failure === undefined) return;
    throw new BerthError(`${login.host} did not accept that login: ${failure}`, {
      advice: 'Check the server, the user and the password or token, and try again.',
    });
  }

  /** containerd's image store gives every image a digest, so there only the registry can say whether it is one of its own. */
  private async originOf(
    reference: ImageReference,
    image: Image,
    credentials: readonly HostCredentials[],
    job: Job,
  ): Promise<'here' | 'registry' | { failure: string }> {
    const { id, digests } = image;
    if (digests.length === 0) return 'here';
    if (this.pulledAt(image) || !digests.some((digest) => digest.endsWith(`@${id}`))) return 'registry';
    const quiet = { ...job, out: new Output(async () => {}, job.out.program) };
    const failure = await this.tryPull(`${repositoryOf(reference)}@${id}`, credentials, quiet);
    if (failure === undefined) return 'registry';
    return ['refused', 'missing'].includes(whyPullFailed(failure)) ? 'here' : { failure };
  }

  /** Resolves to Docker's complaint, if it has one. */
  private async tryPull(
    name: string,
    credentials: readonly HostCredentials[],
    job: Job,
  ): Promise<string | undefined> {
    return (await this.run(['pull', name], credentials, job, (program) => program.stdin.end())).failure;
  }

  private async require(reference: ImageReference): Promise<Image> {
    const image = await this.images.find(reference);
    if (image) return image;
    throw new BerthError(`${reference} was removed as soon as it was pulled.`, { advice: 'Try again.' });
  }

  private run(
    args: string[],
    credentials: readonly HostCredentials[],
    job: Job,
    feed: (program: Program) => void,
  ): Promise<{ failure: string | undefined; lines: string[] }> {
    const ms = LIMITS.fetch.totalMs;
    const late = (): Error =>
      new BerthError(`"docker ${args[0]}" was stopped after ${describeDuration(ms)}.`, {
        advice: 'Try again.',
      });
    return withDeadline({ ms, late, signal: job.signal }, (signal) =>
      this.cli.session(credentials, !job.by.may('use', SERVER), async (session) => {
        const program = session.start(args, signal);
        feed(program);
        const complaint = readAll(program.stderr, MIB, "Docker's output").catch(() => '');
        const lines: string[] = [];
        for await (const line of readLines(program.stdout)) {
          if (!SHOWN.test(line)) continue;
          lines.push(line);
          void job.out.detail(line);
        }
        const exitCode = await program.exitCode;
        signal.throwIfAborted();
        const why = String(await complaint)
          .trim()
          .split('\n')
          .at(-1)
          ?.replace(/^Error response from daemon: /, '');
        return { failure: exitCode === 0 ? undefined : (why ?? ''), lines };
      }),
    );
  }
}

function adviceOnPull(failure: string, registry = DOCKER_HUB): ErrorDetails {
  const why = whyPullFailed(failure);
  if (why === 'rate-limited') return RATE_LIMIT_ADVICE;
  if (why === 'unreachable')
    return { advice: `${registry} is down, or the server cannot reach it. Try again later.` };
  if (why !== 'refused') return { advice: 'Check the name and the tag, and try again.' };
  return {
    advice: 'Check the name. If it is private, first run',
    command: `registry:login --password-stdin <app> ${registry} <user>`,
  };
}
