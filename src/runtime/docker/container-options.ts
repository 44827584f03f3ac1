import type Dockerode from 'dockerode';
import { openFileLimit } from '../../host/open-files.ts';
import { bytesIn } from '../../lib/amounts.ts';
import { type DockerOption, valuesOf } from '../../model/docker-options.ts';
import { LIMITS } from '../../model/limits.ts';
import type { ContainerSpec } from '../runtime.ts';
import { labelsOf } from './labels.ts';

const SHARES_PER_CORE = 1024;
const EXPENDABLE_SCORE = 500;

export function ulimits(): Dockerode.Ulimit[] {
  return [{ Name: 'nofile', Soft: openFileLimit(), Hard: openFileLimit() }];
}

export function containerOptions(
  installation: string,
  spec: ContainerSpec,
  network: string,
): Dockerode.ContainerCreateOptions {
  const {
    cores,
    memoryBytes,
    swapBytes,
    reservedBytes,
    reservedCores,
    sharedMemoryBytes,
    processes,
    isExpendable,
  } = spec.limits;
  const env = new Map(spec.env);
  if (spec.signalGroup) env.set('TINI_KILL_PROCESS_GROUP', '1');
  const { options = [] } = spec;
  const [user] = valuesOf(options, 'user');
  const rotated = { 'max-size': spec.logSize, 'max-file': String(LIMITS.logs.files) };
  return {
    Image: spec.imageId,
    ...(spec.argv && { Entrypoint: spec.argv, Cmd: [] }),
    Env: [...env].map(([key, value]) => `${key}=${value}`),
    Labels: labelsOf(installation, spec),
    ...(user && { User: user }),
    ...(spec.input && {
      OpenStdin: true,
      StdinOnce: true,
      AttachStdin: true,
      Tty: spec.input === 'terminal',
    }),
    HostConfig: {
      Init: !spec.hasOwnInit,
      NetworkMode: network,
      LogConfig: spec.logSize ? { Type: 'json-file', Config: rotated } : { Type: 'none', Config: {} },
      Mounts: spec.mounts.map(({ source, target, readOnly }) => ({
        Type: 'bind',
        Source: source,
        Target: target,
        ReadOnly: readOnly,
      })),
      ...(spec.group !== undefined && { GroupAdd: [String(spec.group)] }),
      ...(cores && { NanoCpus: Math.round(cores * 1e9) }),
      // Docker's default would allow as much again in swap.
      ...(memoryBytes && { Memory: memoryBytes, MemorySwap: swapBytes ?? memoryBytes }),
      ...(processes && { PidsLimit: processes }),
      ...(isExpendable && { OomScoreAdj: EXPENDABLE_SCORE }),
      ...(sharedMemoryBytes && { ShmSize: sharedMemoryBytes }),
      ...(reservedBytes && { MemoryReservation: reservedBytes }),
      ...(reservedCores && { CpuShares: Math.min(Math.round(reservedCores * SHARES_PER_CORE), 262_144) }),
      ...hostOptions(options),
    },
  };
}

function hostOptions(options: readonly DockerOption[]): Dockerode.HostConfig {
  const [sharedMemory] = valuesOf(options, 'shm-size');
  const ownLimits = valuesOf(options, 'ulimit').map((value) => {
    const [Name, soft, hard = soft] = value.split(/[=:]/);
    return { Name, Soft: Number(soft), Hard: Number(hard) };
  });
  return {
    ...(sharedMemory && { ShmSize: bytesIn(sharedMemory) }),
    Ulimits: [...new Map([...ulimits(), ...ownLimits].map((limit) => [limit.Name, limit])).values()],
    CapAdd: valuesOf(options, 'cap-add'),
    CapDrop: valuesOf(options, 'cap-drop'),
    ExtraHosts: valuesOf(options, 'add-host').map((value) => value.replace('=', ':')),
    Devices: valuesOf(options, 'device').map((value) => {
      const [, PathOnHost, PathInContainer = PathOnHost, CgroupPermissions = 'rwm'] =
        /^([^:]+)(?::(\/[^:]+))?(?::(\w+))?$/.exec(value) ?? [];
      return { PathOnHost, PathInContainer, CgroupPermissions };
    }),
  };
}
