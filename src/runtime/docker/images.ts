import { createHash } from 'node:crypto';
import { posix } from 'node:path';
import type { Readable } from 'node:stream';
import type Dockerode from 'dockerode';
import { tarEntries } from '../../host/tar.ts';
import { readAll } from '../../lib/streams.ts';
import { LIMITS } from '../../model/limits.ts';
import type { Image, ImageCheck, Images } from '../runtime.ts';
import { CONFLICT, type DockerApi, ignoring, NOT_FOUND } from './api.ts';
import { engineDirectories } from './directories.ts';
import { imageRepository, LABEL } from './labels.ts';
import { removeContainer } from './removal.ts';

const CLAIMED = 'fetched-';
const MOST_LINKS = 5;
const SLOW_CALL_MS = 10 * LIMITS.engineCallMs;
const ABANDONED_AFTER_S = 600;

export class DockerImages implements Images {
  constructor(
    private readonly api: DockerApi,
    private readonly installation: string,
  ) {}

  async find(reference: string): Promise<Image | undefined> {
    const info = await this.inspect(reference);
    if (!info) return undefined;
    const { Entrypoint, Cmd, Env, ExposedPorts, WorkingDir, User, Labels, Healthcheck, Volumes } =
      info.Config ?? {};
    return {
      id: info.Id,
      entrypoint: [Entrypoint ?? []].flat().filter(Boolean),
      command: Cmd ?? [],
      env: new Map((Env ?? []).map((pair) => pair.split(/=(.*)/s, 2) as [string, string])),
      tcpPorts: Object.keys(ExposedPorts ?? {})
        .filter((port) => /^\d+(?:\/tcp)?$/.test(port))
        .map((port) => Number.parseInt(port, 10)),
      volumes: Object.keys(Volumes ?? {}).map((path) => posix.resolve('/', path)),
      workingDir: WorkingDir || '/',
      user: User ?? '',
      labels: new Map(Object.entries(Labels ?? {})),
      digests: info.RepoDigests ?? [],
      check: Healthcheck && checkOf(Healthcheck),
    };
  }

  claim(id: string, reference: string): Promise<void> {
    return this.tag(id, imageRepository(this.installation), claimTag(id, reference));
  }

  async release(id: string): Promise<void> {
    const prefix = `${imageRepository(this.installation)}:`;
    const info = await this.inspect(id);
    const tags = info?.RepoTags ?? [];
    const own = tags.filter((name) => name.startsWith(prefix));
    const claimed = tags.filter((name) => own.includes(prefix + claimTag(id, name)));
    // A digest alone keeps an image whose tag has moved on, or that was pushed for the cluster.
    const isBuiltHere = info?.Config?.Labels?.[LABEL.builtBy] === this.installation;
    const isAllOurs =
      own.length + claimed.length === tags.length &&
      (isBuiltHere || own.some((name) => name.startsWith(prefix + CLAIMED)));
    for (const name of [...claimed, ...((isAllOurs && info?.RepoDigests) || []), ...own])
      await this.untag(name);
  }

  async own(): Promise<{ id: string; tags: string[] }[]> {
    const repository = imageRepository(this.installation);
    const found = await this.api.call((docker) =>
      docker.listImages({ filters: { reference: [repository] } }),
    );
    return found.map(({ Id, RepoTags }) => ({
      id: Id,
      tags: (RepoTags ?? []).filter((tag) => tag.startsWith(`${repository}:`)),
    }));
  }

  async taggedAt(id: string): Promise<number> {
    const info = (await this.inspect(id)) as
      | { Created: string; Metadata?: { LastTagTime?: string } }
      | undefined;
    return Math.max(Date.parse(info?.Created ?? '') || 0, Date.parse(info?.Metadata?.LastTagTime ?? '') || 0);
  }

  async commit(containerId: string, { entrypoint, command }: Image): Promise<string> {
    // Docker carries the container's labels over, and any container of the image would then pass for Berth's.
    const Labels = { [LABEL.installation]: '', [LABEL.app]: '', [LABEL.builtBy]: this.installation };
    const _query = {
      container: containerId,
      repo: imageRepository(this.installation),
      tag: `predeploy-${containerId.slice(0, 32)}`,
    };
    const request = { _query, _body: { Entrypoint: entrypoint, Cmd: command, Labels } };
    const made = await this.api.call(
      (docker) => docker.getContainer(containerId).commit(request as object),
      SLOW_CALL_MS,
    );
    return (made as unknown as { Id: string }).Id;
  }

  async trimBuildCache(bytes: number): Promise<number> {
    // Newer engines have renamed the first to the second.
    const path = `/build/prune?all=true&keep-storage=${bytes}&reserved-space=${bytes}`;
    const dial = (docker: Dockerode): Promise<{ SpaceReclaimed?: number }> =>
      new Promise((resolve, reject) => {
        const request = { path, method: 'POST', statusCodes: { 200: true, 500: 'server error' } };
        docker.modem.dial(request, (error, result) => (error ? reject(error) : resolve(result as object)));
      });
    return (await this.api.call(dial, SLOW_CALL_MS)).SpaceReclaimed ?? 0;
  }

  async directories(): Promise<string[]> {
    return engineDirectories(await this.api.storageInfo());
  }

  async tag(id: string, repository: string, tag: string): Promise<void> {
    await this.api.call((docker) => docker.getImage(id).tag({ repo: repository, tag }));
  }

  async untag(reference: string): Promise<void> {
    await this.api.call((docker) => docker.getImage(reference).remove()).catch(ignoring(NOT_FOUND, CONFLICT));
  }

  async removeIfUnnamed(id: string): Promise<void> {
    const tags = (await this.inspect(id))?.RepoTags ?? [];
    if (tags.every((tag) => tag.includes('@'))) await this.untag(id);
  }

  readFiles(id: string, directory: string, names: readonly string[]): Promise<Map<string, Buffer>> {
    return this.withReader(id, async (reader) => {
      const files = new Map<string, Buffer>();
      for (const name of names) {
        const content = await this.readFile(reader, posix.join('/', directory, name));
        if (content) files.set(name, content);
      }
      return files;
    });
  }

  hasFile(id: string, path: string): Promise<boolean> {
    return this.withReader(id, (reader) => containerHasFile(this.api, reader, path));
  }

  async *archiveOf(id: string, path: string, signal: AbortSignal): AsyncGenerator<Buffer> {
    const reader = await this.newReader(id);
    try {
      yield* containerArchive(this.api, reader, path, signal);
    } finally {
      await this.removeReaders(reader);
    }
  }

  private async withReader<T>(image: string, read: (container: string) => Promise<T>): Promise<T> {
    const id = await this.newReader(image);
    return read(id).finally(() => this.removeReaders(id));
  }

  /** Docker gives out an image's files only through a container. */
  private async newReader(image: string): Promise<string> {
    const Labels = { [LABEL.readBy]: this.installation };
    const body = {
      Image: image,
      Entrypoint: ['/never-started'],
      Labels,
      HostConfig: { NetworkMode: 'none' },
    };
    return (await this.api.call((docker) => docker.createContainer(body))).id;
  }

  private async readFile(container: string, path: string, links = 0): Promise<Buffer | undefined> {
    const read = async (docker: Dockerode): Promise<Buffer | string | undefined> => {
      const archive = (await docker.getContainer(container).getArchive({ path })) as Readable;
      for await (const entry of tarEntries(archive)) {
        if (entry.type === 'symlink') return posix.resolve(posix.dirname(path), entry.target);
        return entry.type === 'file' ? readAll(entry.content, LIMITS.push.readFileBytes, path) : undefined;
      }
      return undefined;
    };
    const found = await this.api.call(read).catch(ignoring(NOT_FOUND));
    if (typeof found !== 'string') return found;
    return links < MOST_LINKS ? this.readFile(container, found, links + 1) : undefined;
  }

  /** Also those that a killed daemon left. */
  private async removeReaders(own: string): Promise<void> {
    const filters = { label: [`${LABEL.readBy}=${this.installation}`] };
    for (const { Id, Created } of await this.api.call((docker) =>
      docker.listContainers({ all: true, filters }),
    )) {
      if (Id !== own && Date.now() / 1000 - Created < ABANDONED_AFTER_S) continue;
      await removeContainer(this.api, Id);
    }
  }

  private inspect(reference: string): Promise<Dockerode.ImageInspectInfo | undefined> {
    return this.api.call((docker) => docker.getImage(reference).inspect()).catch(ignoring(NOT_FOUND));
  }
}

export async function containerHasFile(api: DockerApi, id: string, path: string): Promise<boolean> {
  const head = api.call((docker) => docker.getContainer(id).infoArchive({ path }));
  const response: Readable | undefined = await head.catch(ignoring(NOT_FOUND));
  return response?.resume() !== undefined;
}

export async function* containerArchive(
  api: DockerApi,
  id: string,
  path: string,
  signal: AbortSignal,
): AsyncGenerator<Buffer> {
  const options = (abortSignal: AbortSignal): { path: string } => ({ path: `${path}/`, ...{ abortSignal } });
  yield* (await api.open(
    (docker, abort) => docker.getContainer(id).getArchive(options(abort)),
    signal,
  )) as Readable;
}

/** The same for each way to write a name. */
function claimTag(id: string, reference: string): string {
  const short = reference.replace(/^(?:(?:index\.)?docker\.io\/)?(?:library\/)?|:latest$/g, '');
  return CLAIMED + createHash('sha256').update(`${id} ${short}`).digest('hex').slice(0, 32);
}

/** Docker gives times in nanoseconds, and 0 for its defaults. */
function checkOf({
  Test = [],
  Interval,
  Timeout,
  StartPeriod,
  Retries,
}: Dockerode.HealthConfig): ImageCheck | undefined {
  const [kind, ...words] = Test;
  if (kind !== 'CMD' && kind !== 'CMD-SHELL') return undefined;
  const ms = (nanoseconds: number | undefined, usual: number): number =>
    nanoseconds ? nanoseconds / 1e6 : usual;
  return {
    argv: kind === 'CMD' ? words : ['/bin/sh', '-c', ...words],
    timeoutMs: ms(Timeout, 30_000),
    patienceMs: ms(StartPeriod, 0) + (Retries || 3) * ms(Interval, 30_000),
  };
}
