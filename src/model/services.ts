import type { DeclaredTasks, HealthCheck, Tasks } from './tasks.ts';

/** The command line of each process type. */
export type Procfile = ReadonlyMap<string, string>;

/** What the dynos of one type run. It is stored with its release, as JSON. */
export interface Service {
  imageId: string;
  /** Null stands for the image's own. */
  command: string | null;
  /** These have to pass before a dyno goes live. */
  checks: HealthCheck[];
  /** These go on for as long as a dyno runs. */
  liveness: HealthCheck[];
}

/** By process type. `web` gets the traffic, and is always there, since a setting can give it a command later. */
export type Services = ReadonlyMap<string, Service>;

/** All that a release runs: its services, and what runs once or on a schedule. */
export interface Workload {
  services: Services;
  tasks: Tasks;
}

/** A Procfile is several services that share one image. Its `release` line is a task, and no service. */
export function workloadOf(
  imageId: string,
  processes: Procfile,
  { checks, liveness = [], ...tasks }: DeclaredTasks,
): Workload {
  const types = [...new Set(['web', ...processes.keys()])].filter((type) => type !== 'release');
  const serviceOf = (type: string): Service => ({
    imageId,
    command: processes.get(type) ?? null,
    checks: checks.filter((check) => check.type === type),
    liveness: liveness.filter((check) => check.type === type),
  });
  const release = processes.get('release');
  return {
    services: new Map(types.map((type) => [type, serviceOf(type)])),
    tasks: release === undefined ? tasks : { ...tasks, scripts: { ...tasks.scripts, release } },
  };
}

/** The Procfile that would give these services. */
export function processesOf({ services, tasks }: Workload): Procfile {
  const processes = new Map<string, string>();
  for (const [type, { command }] of services) if (command !== null) processes.set(type, command);
  if (tasks.scripts.release !== undefined) processes.set('release', tasks.scripts.release);
  return processes;
}

/** The image of `web`, which tasks and one-off commands run in too. */
export function mainImageOf({ services }: Pick<Workload, 'services'>): string {
  return String(services.get('web')?.imageId);
}

export function imagesOf({ services }: Pick<Workload, 'services'>): string[] {
  return [...new Set([...services.values()].map(({ imageId }) => imageId))];
}

/** The same services, each with the image that `replacements` has in place of its own, if there is one. */
export function withImages(services: Services, replacements: ReadonlyMap<string, string>): Services {
  const replace = (service: Service): Service => ({
    ...service,
    imageId: replacements.get(service.imageId) ?? service.imageId,
  });
  return new Map([...services].map(([type, service]) => [type, replace(service)]));
}
