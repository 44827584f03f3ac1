import { createHash } from 'node:crypto';
import { mkdir, readdir, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { readNamedFile } from '../host/named-files.ts';
import { describeDuration, KIB } from '../lib/amounts.ts';
import { unlessAborted, withDeadline } from '../lib/cancellation.ts';
import { BerthError, type ErrorDetails, messageOf } from '../lib/errors.ts';
import { Locks } from '../lib/locks.ts';
import type { Slots } from '../lib/slots.ts';
import { readLines } from '../lib/streams.ts';
import type { Config } from '../model/config.ts';
import type { HostCredentials } from '../model/credentials.ts';
import type { ImageReference } from '../model/image-reference.ts';
import { secretMasker } from '../model/masking.ts';
import type { Job } from '../model/output.ts';
import { fetchingFor } from '../model/output.ts';
import { imageRepository, LABEL } from '../runtime/docker/labels.ts';
import type { Image, Images, Tools } from '../runtime/runtime.ts';
import { baseImagesOf } from './base-images.ts';
import { type BuildInputs, buildInputs } from './build-inputs.ts';
import type { CliSession, DockerCli } from './docker-cli.ts';
import type { BuildPlan } from './plan.ts';
import { BuildProgress } from './progress.ts';
import { CACHE_PLACEHOLDER } from './recipe.ts';
import { restrained } from './restraint.ts';

// A build argument's value travels in the client's environment, unless its name means something to the client.
const STEERS_THE_CLIENT =
  /^(?!.*_(?:TOKEN|PASSWORD|SECRET)$)(?:PATH|HOME|TMPDIR|TERM|ENV|NO_COLOR|LOCPATH|NLSPATH|HOSTALIASES|LOCALDOMAIN|RES_OPTIONS|GO(?:DEBUG|GC|MAXPROCS|MEMLIMIT|TRACEBACK)|.*_PROXY|(?:DOCKER|BUILDX|BUILDKIT|EXPERIMENTAL|LD|GLIBC|GCONV|MALLOC|BASH|XDG|GIT(?!_REV$)|SSH_AUTH|SSL_CERT|OTEL|JAEGER|GRPC)_.*)$/i;

export interface Rebuild {
  noCache: boolean;
  /** Look for newer base images. */
  pull: boolean;
}

export interface BuildRequest {
  plan: BuildPlan;
  /** The plan's context on disk, and an id that changes with any file in it. */
  directory: string;
  contentId: string;
  config: Config;
  revision: string | undefined;
  credentials: readonly HostCredentials[];
  /** Use no login but those. */
  isolated: boolean;
  /** Names this app's cache mounts. */
  cacheName: string;
  timeoutMs: number;
  /** Build even if there is an image of the same inputs. */
  rebuild: Rebuild | undefined;
}

export interface BuilderParts {
  images: Images;
  /** Puts a base image into the engine. Resolves to when it was last known to be the newest of its name. */
  keepBase(
    reference: ImageReference,
    how: { credentials: readonly HostCredentials[]; refreshes: boolean },
    job: Job,
  ): Promise<number | undefined>;
  cli: DockerCli;
  tools: Tools;
  slots: Slots;
  /** For one step, or 0 for what the server has free. */
  maxBytes(): number;
  installation: string;
  salt: string;
}

export class BuildFailure extends BerthError {
  constructor(
    details: ErrorDetails,
    /** The failed step's, in BuildKit's progress. */
    readonly title: string | undefined,
    readonly dockerfile: string,
  ) {
    super('The build failed; its output above says why.', details);
  }
}

/** Turns a plan into an image with the Docker client, since dockerode's BuildKit session drops after seconds. */
export class ImageBuilder {
  private readonly builds = new Locks<string>();

  constructor(private readonly parts: BuilderParts) {}

  /** The image's tag is a hash of all that goes into it, which makes the engine the record of what was built. */
  imageFor(request: BuildRequest, job: Job): Promise<Image> {
    const { images, installation, salt } = this.parts;
    const { plan, contentId } = request;
    const inputs = buildInputs(plan.dockerfile, request.config, salt, request.revision);
    const described = JSON.stringify([contentId, plan.dockerfile, plan.ignore, inputs.fingerprint]);
    const tag = `${imageRepository(installation)}:${createHash('sha256').update(described).digest('hex').slice(0, 32)}`;
    const build = async (session: CliSession, inner: Job): Promise<void> => {
      job.out.step(`Building ${plan.summary}`);
      const bases = await this.keepBases(request, inputs, inner);
      const output = [
        ...session.client.load,
        '--tag',
        tag,
        '--label',
        `${LABEL.builtBy}=${installation}`,
        ...bases,
      ];
      return this.build(session, output, request, new BuildProgress(), inner);
    };
    const reuseOrBuild = async (): Promise<Image> => {
      const existing = await images.find(tag);
      if (existing && !request.rebuild) {
        job.out.step('Reusing the image already built from these files');
        // Tagged afresh, so that a prune in the meantime leaves it.
        await images.tag(existing.id, imageRepository(installation), tag.replace(/.*:/, ''));
        return existing;
      }
      if (existing) await this.keep(existing);
      await this.inSlot(request, job, build);
      const built = await images.find(tag);
      if (built) return built;
      throw new BerthError('The image was removed as soon as it was built.', { advice: 'Try again.' });
    };
    if (this.builds.length(tag) > 0) job.out.step('Waiting for another build of the same files');
    return this.builds.take(tag, reuseOrBuild, job.signal);
  }

  /** Builds no image. Resolves to the small files of the plan's last stage, by name. */
  filesOf(request: BuildRequest, progress: BuildProgress, job: Job): Promise<Map<string, string>> {
    return this.inSlot(request, job, async (session, inner) => {
      const directory = join(session.scratch, 'result');
      await this.build(
        session,
        ['--output', `type=local,${csvField('dest', directory)}`],
        request,
        progress,
        inner,
      );
      const files = new Map<string, string>();
      for (const entry of await readdir(directory, { withFileTypes: true }))
        if (entry.isFile())
          files.set(entry.name, String(await readNamedFile(join(directory, entry.name), KIB)));
      return files;
    });
  }

  /** Gives an image a name that never moves, since `docker image prune` removes one that has none. */
  async keep({ id }: Image): Promise<string> {
    const { images, installation } = this.parts;
    const repository = imageRepository(installation);
    const tag = `kept-${id.slice(-32)}`;
    await images.tag(id, repository, tag);
    return `${repository}:${tag}`;
  }

  /** Resolves to the client's arguments. The image gets a label, by which `doctor` tells that its bases are old. */
  private async keepBases(
    { plan, credentials, isolated, rebuild }: BuildRequest,
    { args }: BuildInputs,
    job: Job,
  ): Promise<string[]> {
    const { images, isComplete } = baseImagesOf(plan.dockerfile, args);
    const refreshes = rebuild?.pull === true;
    const keep = async (reference: ImageReference): Promise<[string, number | undefined]> => [
      reference,
      await this.parts.keepBase(
        reference,
        { credentials, refreshes },
        fetchingFor(isolated ? 'limited' : 'administrator', job),
      ),
    ];
    const ages = JSON.stringify(Object.fromEntries(await Promise.all(images.map(keep))));
    return ['--label', `${LABEL.bases}=${ages}`, ...(refreshes && !isComplete ? ['--pull'] : [])];
  }

  private inSlot<T>(
    { credentials, isolated, timeoutMs: ms }: BuildRequest,
    job: Job,
    work: (session: CliSession, job: Job) => Promise<T>,
  ): Promise<T> {
    const { cli, slots, tools, maxBytes } = this.parts;
    if (slots.isFull())
      job.out.step('Waiting for another build to end; builder:set --global max-builds allows more');
    const timed = (): Promise<T> =>
      withDeadline({ ms, late: () => tookTooLong(ms), signal: job.signal }, (signal) =>
        cli.session(credentials, isolated, (session) => work(session, { ...job, signal })),
      );
    const onFailure = (error: unknown): void =>
      job.out.warn(`This build cannot be kept from slowing the apps. ${messageOf(error)}`);
    return slots.take(() => restrained(tools, { maxBytes: maxBytes(), onFailure }, timed), job.signal);
  }

  private async build(
    session: CliSession,
    output: readonly string[],
    request: BuildRequest,
    progress: BuildProgress,
    { out, signal }: Job,
  ): Promise<void> {
    const { directory, rebuild, plan } = request;
    const inputs = buildInputs(plan.dockerfile, request.config, this.parts.salt, request.revision);
    const args = [
      ...session.client.build,
      '--progress=plain',
      ...output,
      ...(await writeInputs(session.scratch, request, inputs)),
      // Each app gets its own cache ids, since Docker shares cache mounts that are named alike.
      ...['--build-arg', `BUILDKIT_CACHE_MOUNT_NS=${request.cacheName}`],
      ...(rebuild?.noCache ? ['--no-cache'] : []),
      directory,
    ];
    const hidden = [...inputs.args].filter(([name]) => !STEERS_THE_CLIENT.test(name));
    const program = session.start(args, signal, Object.fromEntries(hidden));
    program.stdin.end();
    program.stdout.resume();

    // Docker prints each step with its arguments filled in.
    const mask = secretMasker(request.config);
    for await (const line of readLines(program.stderr)) {
      for (const shown of progress.translate(mask(line))) await unlessAborted(out.detail(shown), signal);
    }
    const exitCode = await program.exitCode;
    signal.throwIfAborted();
    if (exitCode === 0) return;
    this.parts.cli.forget();
    throw new BuildFailure(progress.advice, progress.failedTitle, plan.dockerfile);
  }
}

export function dockerfileFor({ plan, cacheName }: Pick<BuildRequest, 'plan' | 'cacheName'>): string {
  return plan.dockerfile.replaceAll(CACHE_PLACEHOLDER, cacheName);
}

/** Returns the client's arguments for them. */
async function writeInputs(
  scratch: string,
  request: BuildRequest,
  { args, secrets }: BuildInputs,
): Promise<string[]> {
  const dockerfile = join(scratch, 'plan', 'Dockerfile');
  await mkdir(join(scratch, 'plan'));
  await writeFile(dockerfile, dockerfileFor(request));
  // This one overrides the tree's own .dockerignore, provided that it is not empty.
  await writeFile(`${dockerfile}.dockerignore`, ['# ignored', ...request.plan.ignore, ''].join('\n'));
  const flags = ['--file', dockerfile];
  for (const [name, value] of args)
    flags.push('--build-arg', STEERS_THE_CLIENT.test(name) ? `${name}=${value}` : name);
  for (const [id, value] of secrets) {
    const path = join(scratch, `secret-${id}`);
    await writeFile(path, value, { mode: 0o600 });
    flags.push('--secret', `id=${id},${csvField('src', path)}`);
  }
  return flags;
}

/** Such a flag is a line of CSV, and the data directory's name may hold a comma. */
function csvField(name: string, path: string): string {
  return `"${name}=${path.replaceAll('"', '""')}"`;
}

function tookTooLong(ms: number): BerthError {
  return new BerthError(`The build was stopped after ${describeDuration(ms)}.`, {
    advice:
      'Look above for a step that never ends, such as a server started with RUN. If it needs longer, run',
    command: 'builder:set <app> timeout <seconds>',
  });
}
