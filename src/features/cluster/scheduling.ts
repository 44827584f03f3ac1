import { DOCKER_HUB } from '../../build/docker-cli.ts';
import type { Uses } from '../../commands/command.ts';
import { parseRegistry } from '../../fetch/registry.ts';
import { BerthError } from '../../lib/errors.ts';
import type { AppName } from '../../model/names.ts';
import type { Job } from '../../model/output.ts';
import { fetchingFor } from '../../model/output.ts';
import type { Candidate } from '../../model/release.ts';
import type { Workload } from '../../model/services.ts';
import { mainImageOf } from '../../model/services.ts';
import type { HealthCheck } from '../../model/tasks.ts';
import type { Networks } from '../networks/index.ts';
import { MountTable } from '../storage/index.ts';
import { REGISTRY, SCHEDULER } from './settings.ts';
import type { SwarmRuntime } from './swarm/swarm-runtime.ts';
import type { ClusterImage } from './swarm/types.ts';

/** What a launch needs in order to run in the cluster. */
export type Published = ClusterImage & { isEncrypted: boolean };

type Needs = Uses<'extensions' | 'registries'> & { swarm: SwarmRuntime; networks: Networks };

/** Whether an app's dynos run in the cluster, and how their image gets there. */
export class Scheduling {
  constructor(private readonly parts: Needs) {}

  isSelected(app: AppName): boolean {
    const { apps, store } = this.parts;
    // Nothing of selftest's app may leave the server.
    return store.settings.computed(app, SCHEDULER.selected) === 'swarm' && !apps.isThrowaway(app);
  }

  /** Why an app that is set to run in the cluster runs on this server all the same. */
  async whyLocal(app: AppName, release: Workload | undefined): Promise<string | undefined> {
    const { store, swarm, networks } = this.parts;
    if (!this.isSelected(app)) return undefined;
    if (store.table(MountTable).of(app).length > 0) return 'its storage is here';
    if (networks.of(app).length > 0) return 'its private networks are only here';
    if (this.parts.extensions.optionsOf(app).some(({ phase }) => phase === 'deploy'))
      return 'its docker-options apply only here';
    const services = [...(release?.services.values() ?? [])];
    if (services.some(({ checks }) => checks.some(isCommand)))
      return 'a health check that is a command cannot be run on another node';
    if (!(await swarm.cluster.ownNode())) return 'there is no cluster';
    return (await swarm.cluster.canHaveGateway())
      ? undefined
      : 'the cluster needs nginx with its stream module here (apt-get install nginx libnginx-mod-stream)';
  }

  async usesCluster(app: AppName, release: Workload | undefined): Promise<boolean> {
    return this.isSelected(app) && !(await this.whyLocal(app, release));
  }

  /** Whether the app's next service is encrypted. Beside plain apps, the firewall may not let ESP pass. */
  async encrypts(app: AppName | undefined): Promise<boolean> {
    const { store, swarm } = this.parts;
    const chosen = store.settings.computed(app, SCHEDULER.encrypt);
    if (!(await swarm.cluster.canEncrypt())) return false;
    if (chosen !== undefined) return chosen;
    const plain = await swarm.plainApps();
    const isInCluster = app && (await swarm.list(app)).some(({ group }) => group);
    return isInCluster ? !plain.includes(app) : plain.length === 0;
  }

  /** Undefined if the release is to run on this server. */
  async publish(release: Candidate, job: Job): Promise<Published | undefined> {
    const { store } = this.parts;
    const { app } = release;
    const imageId = mainImageOf(release);
    if (!this.isSelected(app)) return undefined;
    const reason = await this.whyLocal(app, release);
    if (reason) return void job.out.step(`${app} stays on this server, since ${reason}`);
    if ([...release.services.values()].some(({ liveness }) => liveness.some(isCommand)))
      job.out.warn(
        'A liveness check that is a command is not run on other nodes. To check every replica, give it a "path" instead.',
      );
    const { repository, login } = this.registryOf(app);
    const isEncrypted = await this.encrypts(app);
    const key = `${repository} ${imageId} `;
    const last = store.settings.get(app, REGISTRY.pushed);
    if (last?.startsWith(key)) return { image: last.slice(key.length), login, isEncrypted };
    job.out.step(`Pushing the image to ${repository}`);
    const pushed = await this.push(app, imageId, job);
    store.settings.set(app, REGISTRY.pushed, key + pushed.image);
    return { ...pushed, isEncrypted };
  }

  /** To the app's repository. */
  async push(app: AppName, imageId: string, job: Job): Promise<ClusterImage> {
    const { store, registries } = this.parts;
    const { repository, login } = this.registryOf(app);
    const credentials = store.credentials.of(app, 'registry');
    // The registry is an administrator's choice, whoever deploys.
    return {
      image: await registries.push(imageId, repository, credentials, fetchingFor('administrator', job)),
      login,
    };
  }

  /** The image that the app last gave the nodes, by its digest. */
  lastPushed(app: AppName): string | undefined {
    return this.parts.store.settings.get(app, REGISTRY.pushed)?.split(' ').at(-1);
  }

  /** After a failure, which may be that the registry has lost it. */
  forget(app: AppName): void {
    this.parts.store.settings.set(app, REGISTRY.pushed, undefined);
  }

  requireRegistry(app: AppName | undefined): string {
    const server = this.parts.store.settings.computed(app, REGISTRY.server);
    if (server) return parseRegistry(server);
    throw new BerthError('Images reach the other nodes through a registry, and none is set.', {
      advice: 'First run',
      command: 'registry:set --global server <host>',
    });
  }

  private registryOf(app: AppName): Pick<ClusterImage, 'login'> & { repository: string } {
    const { settings, credentials } = this.parts.store;
    const server = this.requireRegistry(app);
    return {
      repository: `${server === DOCKER_HUB ? 'docker.io' : server}/${settings.computed(app, REGISTRY.imageRepo) ?? `berth/${app}`}`,
      login: credentials.of(app, 'registry').findLast(({ host }) => host === server),
    };
  }
}

function isCommand({ probe }: HealthCheck): boolean {
  return probe.kind === 'command';
}
