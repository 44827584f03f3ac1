import { DOCKER_HUB } from '../build/docker-cli.ts';
import { parseRegistry, type Registries } from '../fetch/registry.ts';
import { BerthError } from '../lib/errors.ts';
import type { AppName } from '../model/names.ts';
import type { Job } from '../model/output.ts';
import type { Candidate } from '../model/release.ts';
import type { ClusterRuntime, ClusterSpec } from '../runtime/runtime.ts';
import type { Store } from '../store/store.ts';
import { dockerOptionsOf } from './docker-options.ts';
import type { Networks } from './networks.ts';

export type ClusterImage = Pick<ClusterSpec, 'image' | 'login'>;

export interface SchedulingParts {
  store: Pick<Store, 'credentials' | 'mounts' | 'previews' | 'properties'>;
  runtime: Pick<ClusterRuntime, 'cluster'>;
  registries: Registries;
  networks: Networks;
}

/** Whether an app's dynos run in the cluster, and how their image gets there. */
export class Scheduling {
  constructor(private readonly parts: SchedulingParts) {}

  isSelected(app: AppName): boolean {
    return this.parts.store.properties.computed(app, 'scheduler:selected') === 'swarm';
  }

  /** Why an app that is set to run in the cluster runs on this server all the same. */
  async anchorOf(app: AppName, release: Pick<Candidate, 'tasks'> | undefined): Promise<string | undefined> {
    const { store, runtime, networks } = this.parts;
    if (!this.isSelected(app)) return undefined;
    if (store.mounts.of(app).length > 0) return 'its storage is here';
    if (networks.of(app).length > 0) return 'its private networks are only here';
    if (dockerOptionsOf(app, store).some(({ phase }) => phase === 'deploy'))
      return 'its docker-options apply only here';
    if (release?.tasks.checks.some(({ probe }) => probe.kind === 'command'))
      return 'a health check that is a command cannot be run on another node';
    return (await runtime.cluster.ownNode()) ? undefined : 'there is no cluster';
  }

  /** Undefined if the release is to run on this server. */
  async publish(release: Candidate, job: Job): Promise<ClusterImage | undefined> {
    const { store, registries } = this.parts;
    const { app, imageId } = release;
    if (!this.isSelected(app)) return undefined;
    const anchor = await this.anchorOf(app, release);
    if (anchor) return void job.out.step(`${app} stays on this server, since ${anchor}`);
    const server = this.requireRegistry(app);
    const repository = `${server === DOCKER_HUB ? 'docker.io' : server}/${store.properties.computed(app, 'registry:image-repo') ?? `berth/${app}`}`;
    const credentials = store.credentials.of(app, 'registry');
    const login = credentials.findLast(({ host }) => host === server);
    const key = `${repository} ${imageId} `;
    const last = store.properties.get(app, 'registry:pushed');
    if (last?.startsWith(key)) return { image: last.slice(key.length), login };
    job.out.step(`Pushing the image to ${repository}`);
    // The registry is an administrator's choice, whoever deploys.
    const image = await registries.push(imageId, repository, credentials, { ...job, restricted: false });
    store.properties.set(app, 'registry:pushed', key + image);
    return { image, login };
  }

  /** After a failure, which may be that the registry has lost it. */
  forget(app: AppName): void {
    this.parts.store.properties.set(app, 'registry:pushed', undefined);
  }

  requireRegistry(app: AppName | undefined): string {
    const server = this.parts.store.properties.computed(app, 'registry:server');
    if (server) return parseRegistry(server);
    throw new BerthError('Images reach the other nodes through a registry, and none is set.', {
      advice: 'First run',
      command: 'registry:set --global server <host>',
    });
  }
}
