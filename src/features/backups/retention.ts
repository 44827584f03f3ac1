import { MINUTE } from '../../lib/amounts.ts';

const DAY_MS = 24 * 60 * MINUTE;
/** A backup made by mistake must not push out the one from just before. */
export const ALL_KEPT_MS = 2 * DAY_MS;

/** One snapshot that Berth has written to a repository. */
export interface Snapshot {
  id: string;
  at: number;
  /** Of the server that wrote it. Several may share a repository. */
  server: string;
  kind: 'whole' | 'partial' | 'image';
  apps: string[];
  /** The ids of the snapshots that hold its images. */
  images: string[];
}

export interface Policy {
  days: number;
  weeks: number;
  months: number;
}

/**
 * The snapshots of `server` that are no longer wanted. Only whole backups count towards the policy, so no partial one
 * pushes a whole one out. Times count back from the newest backup, so nothing goes merely because backups have stopped.
 */
export function expired(all: readonly Snapshot[], server: string, policy: Policy): Snapshot[] {
  const own = all.filter((each) => each.server === server).sort((a, b) => b.at - a.at);
  const backups = own.filter(({ kind }) => kind !== 'image');
  const whole = backups.filter(({ kind }) => kind === 'whole');
  const sinceLastWhole = backups.filter(({ at }) => at > (whole[0]?.at ?? 0));
  const kept = new Set([
    ...backups.filter(({ at }) => at > Number(backups[0]?.at) - ALL_KEPT_MS),
    ...thinned(whole, policy),
    ...thinned(sinceLastWhole, policy),
  ]);
  const staying = all.filter((each) => each.server !== server || kept.has(each));
  const images = new Set(staying.flatMap((each) => each.images));
  return own.filter((each) => !kept.has(each) && !images.has(each.id));
}

/** The newest of each of the latest days, weeks and months that have any. They are UTC's, and a week begins on Monday. */
function thinned(newestFirst: readonly Snapshot[], { days, weeks, months }: Policy): Snapshot[] {
  const dayOf = (at: number): number => Math.floor(at / DAY_MS);
  const newestPer = (periodOf: (at: number) => unknown, count: number): Snapshot[] =>
    newestFirst
      .filter(({ at }, place) => place === 0 || periodOf(at) !== periodOf(Number(newestFirst[place - 1]?.at)))
      .slice(0, count);
  return [
    ...newestPer(dayOf, days),
    ...newestPer((at) => Math.floor((dayOf(at) + 3) / 7), weeks),
    ...newestPer((at) => new Date(at).toISOString().slice(0, 7), months),
  ];
}
