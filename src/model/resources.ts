import { GIB, KIB, MIB } from '../lib/amounts.ts';
import { BerthError, shown } from '../lib/errors.ts';

export const RESOURCES = ['cpu', 'memory', 'memory-swap'] as const;
export type Resource = (typeof RESOURCES)[number];
export type ResourceKind = 'limit' | 'reserve';
/** Dokku's name for the process type that stands for all the others. */
export const EVERY_TYPE = '_default_';

const UNITS = new Map(Object.entries({ '': MIB, b: 1, k: KIB, m: MIB, g: GIB }));
// Docker starts no container with less.
const LEAST_MEMORY = 6 * MIB;

export interface ResourceSetting {
  type: string;
  kind: ResourceKind;
  resource: Resource;
  /** As it was typed. */
  value: string;
}

/** Cores, or bytes. As on Dokku, a bare number of memory is megabytes. */
export function amountOf(resource: Resource, text: string): number {
  if (resource === 'cpu') {
    if (/^\d*\.?\d+$/.test(text) && Number(text) >= 0.01) return Number(text);
    throw new BerthError(`${shown(text)} is not a number of cores.`, {
      advice: 'Give one such as 0.5 or 2.',
    });
  }
  if (resource === 'memory-swap' && text === '-1') return -1;
  const [, number, unit = ''] = /^(\d{1,12}(?:\.\d+)?) ?(?:([kmg])(?:i?b|i)?|b)?$/i.exec(text) ?? [];
  const bytes = Math.floor(
    Number(number) * (UNITS.get(/\d ?b$/i.test(text) ? 'b' : unit.toLowerCase()) ?? 0),
  );
  if (bytes >= LEAST_MEMORY && bytes <= Number.MAX_SAFE_INTEGER) return bytes;
  throw new BerthError(`${shown(text)} is not an amount of memory of 6m or more.`, {
    advice: 'Give one such as 512m or 2g.',
  });
}

export interface ResourceLimits {
  cores?: number | undefined;
  memoryBytes?: number | undefined;
  /** Memory and swap together, or -1 for any amount. */
  swapBytes?: number | undefined;
  reservedBytes?: number | undefined;
  reservedCores?: number | undefined;
  sharedMemoryBytes?: number;
  /** Threads count too. */
  processes?: number;
  /** When the server runs out of memory, it is killed before Berth, Docker or a database. */
  isExpendable?: boolean;
}

/** A type's own setting wins over the one for every type. */
export function limitsFor(settings: readonly ResourceSetting[], type: string): ResourceLimits {
  const amount = (kind: ResourceKind, resource: Resource): number | undefined => {
    const candidates = settings.filter((each) => each.kind === kind && each.resource === resource);
    const setting =
      candidates.find((each) => each.type === type) ?? candidates.find((each) => each.type === EVERY_TYPE);
    return setting && amountOf(resource, setting.value);
  };
  return {
    cores: amount('limit', 'cpu'),
    memoryBytes: amount('limit', 'memory'),
    swapBytes: amount('limit', 'memory-swap'),
    reservedBytes: amount('reserve', 'memory'),
    reservedCores: amount('reserve', 'cpu'),
  };
}

/** Refuses what Docker would refuse at the next start, which may be after a crash with nobody there. */
export function checkResources(settings: readonly ResourceSetting[], serverCores: number): void {
  for (const type of new Set(settings.map((setting) => setting.type))) {
    const { cores = 0, memoryBytes, swapBytes = -1, reservedBytes = 0 } = limitsFor(settings, type);
    const problem = [
      cores > serverCores && `The server has ${serverCores} cores.`,
      swapBytes !== -1 &&
        !(memoryBytes && swapBytes >= memoryBytes) &&
        '--memory-swap counts memory too, so it needs a --memory that is no larger.',
      memoryBytes && reservedBytes > memoryBytes && 'More memory would be reserved than the limit allows.',
    ].find(Boolean);
    if (problem)
      throw new BerthError(problem, { advice: 'See what is set with', command: 'resource:report <app>' });
  }
}
