import type Dockerode from 'dockerode';
import { openFileLimit } from '../../host/open-files.ts';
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
  const rotated = { 'max-size': spec.logSize, 'max-file': String(LIMITS.logs.files) };
  return {
    Image: spec.imageId,
    ...(spec.argv && { Entrypoint: spec.argv, Cmd: [] }),
    Env: [...env].map(([key, value]) => `${key}=${value}`),
    Labels: labelsOf(installation, spec),
    ...(spec.input && {
      OpenStdin: true,
      StdinOnce: true,
      AttachStdin: true,
      Tty: spec.input === 'terminal',
    }),
    HostConfig: {
      Init: !spec.hasOwnInit,
      Ulimits: ulimits(),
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
    },
  };
}
