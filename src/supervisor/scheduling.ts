import { DOCKER_HUB } from '../build/docker-cli.ts';
import { parseRegistry, type Registries } from '../fetch/registry.ts';
import { BerthError } from '../lib/errors.ts';
import { type Dyno, dynoKey, type Formation, quantityOf } from '../model/dynos.ts';
import type { AppName } from '../model/names.ts';
import type { Job } from '../model/output.ts';
import type { Candidate } from '../model/release.ts';
import type { ClusterImage, ClusterRuntime } from '../runtime/runtime.ts';
import type { Store } from '../store/store.ts';
import { dockerOptionsOf } from './docker-options.ts';
import type { Networks } from './networks.ts';

/** What a launch needs in order to run in the cluster. */
export type Published = ClusterImage & { isEncrypted: boolean };

export interface SchedulingParts {
  store: Pick<Store, 'credentials' | 'mounts' | 'previews' | 'properties'>;
  runtime: Pick<ClusterRuntime, 'canResize' | 'cluster' | 'list' | 'plainApps'>;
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
    if (!(await runtime.cluster.ownNode())) return 'there is no cluster';
    return (await runtime.cluster.canHaveGateway())
      ? undefined
      : 'the cluster needs nginx with its stream module here (apt-get install nginx libnginx-mod-stream)';
  }

  async usesCluster(app: AppName, release: Pick<Candidate, 'tasks'> | undefined): Promise<boolean> {
    return this.isSelected(app) && !(await this.anchorOf(app, release));
  }

  /** Whether the app's next service is encrypted. Beside plain apps, the firewall may not let ESP pass. */
  async encrypts(app: AppName | undefined): Promise<boolean> {
    const { store, runtime } = this.parts;
    const chosen = store.properties.computed(app, 'scheduler:encrypt');
    if (!(await runtime.cluster.canEncrypt())) return false;
    if (chosen !== undefined) return chosen;
    const plain = await runtime.plainApps();
    const isInCluster = app && (await runtime.list(app)).some(({ service }) => service);
    return isInCluster ? !plain.includes(app) : plain.length === 0;
  }

  /**
   * Of the dynos that a rollout would keep, those that it can. A service changes only as a whole, or in its count.
   * `old` are those that run now.
   */
  async keepable(
    app: AppName,
    { old, kept, formation }: { old: readonly Dyno[]; kept: readonly Dyno[]; formation: Formation },
    usesCluster: boolean,
  ): Promise<Dyno[]> {
    const { runtime } = this.parts;
    const containers = kept.length > 0 ? await runtime.list(app) : [];
    const canStay = async (type: string): Promise<boolean> => {
      const [before, to] = [old.filter((dyno) => dyno.type === type), quantityOf(formation, type)];
      const staying = kept.filter((dyno) => dyno.type === type).length;
      const [service, ...others] = new Set(
        before.map((dyno) => containers.find((each) => dynoKey(each) === dynoKey(dyno))?.service),
      );
      if (staying === before.length && staying === to) return true;
      if (!service && others.length === 0) return !usesCluster || staying === to;
      const isResize = usesCluster && others.length === 0 && staying === Math.min(before.length, to);
      return isResize && runtime.canResize(String(service), before.length, to);
    };
    const types: string[] = [];
    for (const type of new Set(kept.map((dyno) => dyno.type))) if (await canStay(type)) types.push(type);
    return kept.filter(({ type }) => types.includes(type));
  }

  /** Undefined if the release is to run on this server. */
  async publish(release: Candidate, job: Job): Promise<Published | undefined> {
    const { store } = this.parts;
    const { app, imageId } = release;
    if (!this.isSelected(app)) return undefined;
    const anchor = await this.anchorOf(app, release);
    if (anchor) return void job.out.step(`${app} stays on this server, since ${anchor}`);
    if (release.tasks.liveness?.some(({ probe }) => probe.kind === 'command'))
      job.out.warn(
        'A liveness check that is a command is not run on other nodes. To check every replica, give it a "path" instead.',
      );
    const { repository, login } = this.registryOf(app);
    const isEncrypted = await this.encrypts(app);
    const key = `${repository} ${imageId} `;
    const last = store.properties.get(app, 'registry:pushed');
    if (last?.startsWith(key)) return { image: last.slice(key.length), login, isEncrypted };
    job.out.step(`Pushing the image to ${repository}`);
    const pushed = await this.push(app, imageId, job);
    store.properties.set(app, 'registry:pushed', key + pushed.image);
    return { ...pushed, isEncrypted };
  }

  /** To the app's repository. */
  async push(app: AppName, imageId: string, job: Job): Promise<ClusterImage> {
    const { store, registries } = this.parts;
    const { repository, login } = this.registryOf(app);
    const credentials = store.credentials.of(app, 'registry');
    // The registry is an administrator's choice, whoever deploys.
    return {
      image: await registries.push(imageId, repository, credentials, { ...job, restricted: false }),
      login,
    };
  }

  /** The image that the app last gave the nodes, by its digest. */
  lastPushed(app: AppName): string | undefined {
    return this.parts.store.properties.get(app, 'registry:pushed')?.split(' ').at(-1);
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

  private registryOf(app: AppName): Pick<ClusterImage, 'login'> & { repository: string } {
    const { properties, credentials } = this.parts.store;
    const server = this.requireRegistry(app);
    return {
      repository: `${server === DOCKER_HUB ? 'docker.io' : server}/${properties.computed(app, 'registry:image-repo') ?? `berth/${app}`}`,
      login: credentials.of(app, 'registry').findLast(({ host }) => host === server),
    };
  }
}
