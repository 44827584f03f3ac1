import { readFileSync } from 'node:fs';
import type Dockerode from 'dockerode';
import { LIMITS } from '../../model/limits.ts';
import { ulimits } from '../docker/container-options.ts';
import { LABEL, labelsOf } from '../docker/labels.ts';
import { systemMounts } from '../docker/tools.ts';
import type { ClusterSpec, ContainerSpec } from '../runtime.ts';

const NANO = 1e9;

export interface Placed extends ContainerSpec {
  cluster: ClusterSpec;
}

/** One task, which Swarm places and does not restart: when and whether to do that is the supervisor's to say. */
export function serviceOptions(
  installation: string,
  spec: Placed,
  { name, network, avoid }: { name: string; network: string; avoid: readonly string[] },
): object {
  const { cores, memoryBytes, reservedBytes, reservedCores, processes } = spec.limits;
  const env = new Map([
    ...spec.env,
    ...(spec.signalGroup ? [['TINI_KILL_PROCESS_GROUP', '1'] as const] : []),
  ]);
  return {
    Name: name,
    Labels: labelsOf(installation, spec),
    TaskTemplate: {
      ContainerSpec: {
        Image: spec.cluster.image,
        ...(spec.argv && { Command: spec.argv }),
        // Swarm reads each value as a template.
        Env: [...env].map(([key, value]) => `${key}=${value.replaceAll('{{', '{{"{{"}}')}`),
        Init: !spec.hasOwnInit,
        Ulimits: ulimits(),
        StopGracePeriod: spec.cluster.stopMs * 1e6,
        // Swarm would hold the task back for it, and end it if it fails. On one server it does neither.
        Healthcheck: { Test: ['NONE'] },
      },
      Resources: {
        Limits: {
          NanoCPUs: Math.round((cores ?? 0) * NANO),
          MemoryBytes: memoryBytes ?? 0,
          Pids: processes ?? 0,
        },
        Reservations: { NanoCPUs: Math.round((reservedCores ?? 0) * NANO), MemoryBytes: reservedBytes ?? 0 },
      },
      RestartPolicy: { Condition: 'none' },
      Placement: { Constraints: avoid.map((id) => `node.id!=${id}`) },
      Networks: [{ Target: network }],
      LogDriver: {
        Name: 'json-file',
        Options: { 'max-size': spec.logSize, 'max-file': String(LIMITS.logs.files) },
      },
    },
    Mode: { Replicated: { Replicas: 1 } },
    // The name then leads to the task itself, which needs no IPVS in the kernel.
    EndpointSpec: { Mode: 'dnsrr' },
  };
}

/** The container on this server that stands for the task. For one with ports, it is the way there. */
export function standInOptions(
  installation: string,
  spec: Placed,
  { name, network, image }: { name: string; network: string; image: string },
): Dockerode.ContainerCreateOptions {
  const ports = spec.cluster.ports.map(String);
  const relay = (): string[] => [
    '/node',
    '--max-semi-space-size=1',
    '--input-type=module',
    '--eval',
    readFileSync(new URL('./relay.js', import.meta.url), 'utf8'),
  ];
  return {
    Image: image,
    Entrypoint: ports.length > 0 ? [...relay(), name, ...ports] : ['sleep', 'infinity'],
    User: '65534:65534',
    Labels: { ...labelsOf(installation, spec), [LABEL.service]: name },
    HostConfig: {
      Ulimits: ulimits(),
      NetworkMode: network,
      // The task's name is not to be asked for outside.
      Dns: ['127.0.0.1'],
      CapDrop: ['ALL'],
      SecurityOpt: ['no-new-privileges'],
      LogConfig: { Type: 'none', Config: {} },
      Mounts: [
        ...systemMounts(),
        { Type: 'bind', Source: process.execPath, Target: '/node', ReadOnly: true },
      ],
    },
  };
}

/** The nodes that have more of its fellow replicas than some other has. Swarm chooses among the rest. */
export function crowdedNodes(usable: readonly string[], fellows: readonly string[]): string[] {
  const countOn = (node: string): number => fellows.filter((each) => each === node).length;
  const fewest = Math.min(...usable.map(countOn));
  return usable.filter((node) => countOn(node) > fewest);
}
