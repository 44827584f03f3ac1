import { LIMITS } from '../../../model/limits.ts';
import { ulimits } from '../../../runtime/docker/container-options.ts';
import type { ContainerSpec } from '../../../runtime/runtime.ts';
import type { ClusterImage, ClusterSpec } from './types.ts';

const NANO = 1e9;
// Swarm's pause does not grow, so this is also the pace of a crash loop.
const RESTART_DELAY_S = 1;
// Swarm counts crashes within a time, where Berth counts those in a row.
const WINDOW_PER_CRASH_S = 15;

export type ReplicaSpec = ContainerSpec & { remote: ClusterSpec };

export function authOf({ login }: ClusterImage): object {
  return login ? { username: login.user, password: login.password, serveraddress: login.host } : {};
}

/** What each task of a service is. `spec` is that of any one of its dynos. */
export function taskOptions(spec: ReplicaSpec, name: string, overlay: string, constraints: string[]): object {
  const { cores = 0, memoryBytes, reservedBytes, reservedCores = 0, processes } = spec.limits;
  // Swarm reads each value as a template.
  const env = new Map([...spec.env].map(([key, value]) => [key, value.replaceAll('{{', '{{"{{"}}')]));
  env.set('DYNO', `${spec.type}.{{.Task.Slot}}`);
  if (spec.signalGroup) env.set('TINI_KILL_PROCESS_GROUP', '1');
  const [policy, most] = spec.remote.restartPolicy.split(':');
  return {
    ContainerSpec: {
      Image: spec.remote.image,
      // Swarm's DNS has this name too, and gives it to the task that replaces this one.
      Hostname: `${name}-{{.Task.Slot}}`,
      ...(spec.argv && { Command: spec.argv }),
      Env: [...env].map((pair) => pair.join('=')),
      Init: !spec.hasOwnInit,
      Ulimits: ulimits(),
      StopGracePeriod: spec.remote.stopMs * 1e6,
      // Swarm would hold the task back for it, and end it if it fails. On one server it does neither.
      Healthcheck: { Test: ['NONE'] },
    },
    Resources: {
      Limits: { NanoCPUs: Math.round(cores * NANO), MemoryBytes: memoryBytes, Pids: processes },
      Reservations: { NanoCPUs: Math.round(reservedCores * NANO), MemoryBytes: reservedBytes },
    },
    RestartPolicy: {
      Condition: policy === 'no' || Number(most) === 0 ? 'none' : policy === 'on-failure' ? policy : 'any',
      Delay: RESTART_DELAY_S * NANO,
      ...(most && { MaxAttempts: Number(most), Window: Number(most) * WINDOW_PER_CRASH_S * NANO }),
    },
    Placement: { Constraints: constraints },
    Networks: [{ Target: overlay }],
    LogDriver: {
      Name: 'json-file',
      Options: { 'max-size': spec.logSize, 'max-file': String(LIMITS.logs.files) },
    },
  };
}
