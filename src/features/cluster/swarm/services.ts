import { createHash } from 'node:crypto';
import { BerthError } from '../../../lib/errors.ts';
import { Locks } from '../../../lib/locks.ts';
import { LIMITS } from '../../../model/limits.ts';
import { type DockerApi, ignoring, NOT_FOUND } from '../../../runtime/docker/api.ts';
import { identityOf, LABEL, labelsOf, ownedBy } from '../../../runtime/docker/labels.ts';
import type { Identity } from '../../../runtime/runtime.ts';
import type { SwarmCluster } from './cluster.ts';
import { authOf, type ReplicaSpec, taskOptions } from './options.ts';
import { type Task, type TaskInfo, taskOf } from './tasks.ts';

// Each replica of a rollout asks several times a second, and they share the answers.
const FRESH_MS = 100;
// After a reboot, Swarm is ready some time after Docker.
const AWAITED_S = 60;

interface ServiceInfo {
  ID: string;
  Version: { Index: number };
  Spec: {
    Name: string;
    Labels: Record<string, string>;
    Mode: { Replicated: { Replicas: number } };
    TaskTemplate: { ContainerSpec: { StopGracePeriod?: number } };
  };
}

/** One process type of one rollout. */
export interface Service extends Identity {
  name: string;
  /** How many replicas it has when it is not stopped. */
  dynos: number;
  replicas: number;
  /** The first three bytes of its addresses at the gateway. Undefined for one from before there was a gateway. */
  prefix: string | undefined;
  ports: string[];
  overlay: string;
  stopMs: number;
  /** Oldest first. */
  tasks: Task[];
}

/** This installation's services. */
export class SwarmServices {
  /** One at a time, so that no reading is older than a change before it. */
  private readonly calls = new Locks<'all'>();
  private known: Service[] | undefined;
  private readAt = Number.NEGATIVE_INFINITY;

  constructor(
    private readonly api: DockerApi,
    private readonly cluster: SwarmCluster,
    private readonly installation: string,
  ) {}

  get hasAnswered(): boolean {
    return this.known !== undefined;
  }

  /** Swarm allows 63 characters, and no dot. */
  nameOf({ app, type, rollout }: Identity): string {
    const hash = createHash('sha256').update(`${this.installation} ${app} ${rollout} ${type}`).digest('hex');
    return `${app.slice(0, 25)}-${type.slice(0, 15)}-${hash.slice(0, 12)}`.replace(/[^a-z0-9]+/g, '-');
  }

  /** While Swarm does not answer, they are taken to be as they last were. */
  all(freshMs = FRESH_MS): Promise<Service[]> {
    const oldest = performance.now() - freshMs;
    return this.calls.take('all', async () => {
      // A server with none is spared the asking, since only this daemon makes one.
      if (this.known && this.readAt >= (this.known.length > 0 ? oldest : 0)) return this.known;
      const began = performance.now();
      try {
        this.known = (await this.cluster.ifMember(() => this.read())) ?? [];
        this.readAt = began;
      } catch (error) {
        if (!this.known && process.uptime() < AWAITED_S) throw error;
      }
      return this.known ?? [];
    });
  }

  /** How many tasks of each run. Unlike the tasks themselves, this is no more to read with many replicas than with one. */
  async counts(): Promise<string> {
    if (!this.known?.length) return '';
    const request = { filters: ownedBy(this.installation), status: true };
    const services = await this.api.call((docker) => docker.listServices(request)).catch(() => []);
    return JSON.stringify(services.map(({ ID, ServiceStatus }) => [ID, ServiceStatus]).sort());
  }

  /** Does nothing if the service is there. `network` is the gateway's. */
  create(spec: ReplicaSpec, count: number, overlay: string, network: string): Promise<void> {
    return this.change(async () => {
      const name = this.nameOf(spec);
      const others = await this.read();
      if (others.some((each) => each.name === name)) return;
      const prefixes = Array.from({ length: LIMITS.cluster.services }, (_, at) => `${network}.${at + 1}`);
      const prefix = prefixes.find((each) => !others.some((other) => other.prefix === each));
      if (!prefix)
        throw new BerthError(`The cluster runs ${prefixes.length} process types, and can have no more.`, {
          advice: 'Move another app out with',
          command: 'scheduler:set <app> selected docker-local',
        });
      const body = {
        Name: name,
        Labels: {
          ...labelsOf(this.installation, { ...spec, index: 1 }),
          [LABEL.dynos]: String(count),
          [LABEL.overlay]: overlay,
          [LABEL.gateway]: [prefix, ...spec.remote.ports].join(' '),
        },
        TaskTemplate: taskOptions(spec, name, overlay, await this.cluster.constraints()),
        Mode: { Replicated: { Replicas: count } },
        // The name then leads to the tasks themselves, which needs no IPVS in the kernel.
        EndpointSpec: { Mode: 'dnsrr' },
      };
      await this.api.call((docker) =>
        docker.createService(authOf(spec.remote), { _query: {}, _body: body } as object),
      );
    });
  }

  /** `edit` gets the counts as they are. A service that is gone is no error. */
  resize(
    name: string,
    edit: (now: { dynos: number; replicas: number }) => Partial<typeof now>,
  ): Promise<void> {
    return this.change(async () => {
      const inspection = this.api.call((docker) => docker.getService(name).inspect());
      const { Spec, Version }: Partial<ServiceInfo> = (await inspection.catch(ignoring(NOT_FOUND))) ?? {};
      if (!Spec || !Version) return;
      const now = { dynos: Number(Spec.Labels[LABEL.dynos] ?? 1), replicas: Spec.Mode.Replicated.Replicas };
      const { dynos, replicas } = { ...now, ...edit(now) };
      if (dynos === now.dynos && replicas === now.replicas) return;
      const Labels = { ...Spec.Labels, [LABEL.dynos]: String(dynos) };
      const body = { ...Spec, Labels, Mode: { Replicated: { Replicas: replicas } } };
      await this.api.call((docker) =>
        dynos === 0
          ? docker.getService(name).remove()
          : docker.getService(name).update({ _query: { version: Version.Index }, _body: body }),
      );
    });
  }

  private change(work: () => Promise<void>): Promise<void> {
    return this.calls.take('all', () => {
      this.readAt = Number.NEGATIVE_INFINITY;
      return work();
    });
  }

  private async read(): Promise<Service[]> {
    const filters = ownedBy(this.installation);
    const services = await this.api.call((docker) => docker.listServices({ filters }));
    const tasks: TaskInfo[] = await this.api.call((docker) => docker.listTasks({ filters }));
    return (services as unknown as ServiceInfo[]).map(
      ({ ID, Spec: { Name, Labels, Mode, TaskTemplate } }) => {
        const [prefix, ...ports] = Labels[LABEL.gateway]?.split(' ') ?? [];
        return {
          ...identityOf(Labels),
          name: Name,
          prefix,
          ports,
          overlay: Labels[LABEL.overlay] ?? '',
          dynos: Number(Labels[LABEL.dynos] ?? 1),
          replicas: Mode.Replicated.Replicas,
          stopMs: (TaskTemplate.ContainerSpec.StopGracePeriod ?? 0) / 1e6,
          tasks: tasks
            .flatMap((task) => (task.ServiceID === ID ? taskOf(task) : []))
            .sort((a, b) => a.createdAt - b.createdAt),
        };
      },
    );
  }
}
