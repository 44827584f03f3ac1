import { randomBytes } from 'node:crypto';
import { BerthError, shown } from '../lib/errors.ts';
import { LIMITS } from './limits.ts';
import type { Branded } from './names.ts';

/** Shared by the containers that were started together. A restart keeps the release and gets a new one. */
export type RolloutId = Branded<'RolloutId'>;

/** One container's place in an app, such as web.2. */
export interface Dyno {
  rollout: RolloutId;
  type: string;
  index: number;
}

/** Process type to the number of its dynos. */
export type Formation = ReadonlyMap<string, number>;

export function newRolloutId(): RolloutId {
  return randomBytes(5).toString('hex') as RolloutId;
}

export function dynoName({ type, index }: Pick<Dyno, 'type' | 'index'>): string {
  return `${type}.${index}`;
}

export function dynoKey(dyno: Dyno): string {
  return `${dyno.rollout} ${dynoName(dyno)}`;
}

/** web starts at 1, and every other type at 0. */
export function quantityOf(formation: Formation, type: string): number {
  return formation.get(type) ?? Number(type === 'web');
}

export function dynosOf(rollout: RolloutId, types: readonly string[], formation: Formation): Dyno[] {
  return types.flatMap((type) =>
    Array.from({ length: quantityOf(formation, type) }, (_, at) => ({ rollout, type, index: at + 1 })),
  );
}

export function parseProcessType(text: string): string {
  if (/^[\w-]{1,63}$/.test(text)) return text.toLowerCase();
  throw new BerthError(`${shown(text)} is not a process type.`, {
    advice: 'Name one from the Procfile, such as web.',
  });
}

export function checkFormation(formation: Formation, isInCluster = false): void {
  const total = [...new Set(['web', ...formation.keys()])].reduce(
    (sum, type) => sum + quantityOf(formation, type),
    0,
  );
  const most = isInCluster ? LIMITS.spreadDynos : LIMITS.dynos;
  if (total <= most) return;
  throw new BerthError(`An app runs at most ${most} containers, and that would be ${total}.`, {
    advice: `Ask for fewer.${isInCluster ? '' : ` An app that runs in a cluster can have ${LIMITS.spreadDynos}.`}`,
  });
}
