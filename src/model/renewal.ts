import type { Certificate } from './certificate.ts';

const MINUTE = 60_000;
const HOUR = 60 * MINUTE;
// Let's Encrypt allows five failed validations of a name in an hour.
const FAILURES_AN_HOUR = 4;
const WAITS_MS = [MINUTE, 5 * MINUTE, 15 * MINUTE, 45 * MINUTE, 2 * HOUR, 6 * HOUR];

/** Why a hostname lacks its certificate, or its renewal. */
export interface OrderFailure {
  problem: string;
  retryAt: number;
  /** When the authority last refused it, oldest first. A look-up that found no DNS does not count. */
  refusals: number[];
  /** The authority has said not to ask before `retryAt`. */
  isRateLimited?: boolean;
}

/** With a third of its life left, or `graceMs`. Never in its first third, so that no setting renews it in a loop. */
export function renewalTime(
  { notBefore, notAfter }: Pick<Certificate, 'notBefore' | 'notAfter'>,
  graceMs?: number,
): number {
  const third = (notAfter - notBefore) / 3;
  return Math.max(notBefore + third, notAfter - (graceMs ?? third));
}

/** `waitMs` is the authority's Retry-After. */
export function afterRefusal(
  before: OrderFailure | undefined,
  problem: string,
  now: number,
  waitMs = 0,
): OrderFailure {
  const refusals = [...(before?.refusals ?? []), now].slice(-WAITS_MS.length);
  const isRateLimited = waitMs > 0 || /rateLimited|too many/i.test(problem);
  const told = Date.parse(/retry after (\d{4}-\d\d-\d\d[ T][\d:]{8})/i.exec(problem)?.[1]?.concat('Z') ?? '');
  const retryAt = Math.max(
    now + (WAITS_MS[refusals.length - 1] ?? 0),
    isRateLimited ? Math.max(told || 0, now + (waitMs || (told ? 0 : HOUR))) : 0,
  );
  return { problem, refusals, isRateLimited, retryAt: Math.max(retryAt, allowedFrom({ refusals })) };
}

/** For what never reached the authority, and so costs nothing to try again. */
export function afterDelay(
  before: OrderFailure | undefined,
  problem: string,
  now: number,
  waitMs = 0,
): OrderFailure {
  const retryAt = now + Math.max(MINUTE, waitMs);
  return { problem, refusals: before?.refusals ?? [], retryAt, ...(waitMs > 0 && { isRateLimited: true }) };
}

/** The earliest time at which even a person's request is passed on. */
export function allowedFrom({
  refusals,
  isRateLimited,
  retryAt = 0,
}: Pick<OrderFailure, 'refusals'> & Partial<OrderFailure>): number {
  return Math.max(isRateLimited ? retryAt : 0, (refusals.at(-FAILURES_AN_HOUR) ?? -HOUR) + HOUR);
}
