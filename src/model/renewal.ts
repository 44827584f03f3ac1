import type { Certificate } from './certificate.ts';
import { LIMITS } from './limits.ts';
import { sharedDomainOf } from './shared-domains.ts';

const MINUTE = 60_000;
const HOUR = 60 * MINUTE;
// Let's Encrypt allows five failed validations of a name in an hour.
const FAILURES_AN_HOUR = 4;
const WAITS_MS = [MINUTE, 5 * MINUTE, 15 * MINUTE, 45 * MINUTE, 2 * HOUR, 6 * HOUR];
// ACME's type for the error. The words beside it prove nothing: "Too many redirects" is a failed challenge.
const RATE_LIMITED = 'urn:ietf:params:acme:error:rateLimited';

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

/** The time in which an authority would like a certificate to be renewed. */
export interface RenewalWindow {
  start: number;
  end: number;
}

/** When to renew for the authority's sake. Undefined if its window holds the usual time, which leaves the choice to Berth. */
export function suggestedRenewalTime(
  certificate: Pick<Certificate, 'id' | 'notBefore' | 'notAfter'>,
  { start, end }: RenewalWindow,
): number | undefined {
  const usual = renewalTime(certificate);
  if (start <= usual && usual <= end) return undefined;
  // The fingerprint picks the moment. That spreads the authority's load, and gives the same moment at every call.
  const share = Number.parseInt(certificate.id.slice(0, 4), 16) / 0x10000;
  return start + share * (end - start);
}

/** When to ask for a certificate's window again. `waitMs` is the answer's Retry-After, or 0. */
export function nextQuestionTime(
  answer: { window?: RenewalWindow; waitMs: number } | undefined,
  now: number,
): number {
  if (!answer) return now + HOUR;
  // A window that has opened leads to an order, and an hour between orders keeps a faulty authority from causing many.
  const leastMs = answer.window && answer.window.start <= now ? HOUR : MINUTE;
  return now + Math.min(Math.max(answer.waitMs || 6 * HOUR, leastMs), 24 * HOUR);
}

/** `waitMs` is the authority's Retry-After. */
export function afterRefusal(
  before: OrderFailure | undefined,
  problem: string,
  now: number,
  waitMs = 0,
): OrderFailure {
  const refusals = [...(before?.refusals ?? []), now].slice(-WAITS_MS.length);
  const namedMs = Math.min(Math.max(waitMs, waitNamedIn(problem, now)), LIMITS.acme.longestWaitMs);
  const backoffMs = Math.max(WAITS_MS[refusals.length - 1] ?? 0, problem.includes(RATE_LIMITED) ? HOUR : 0);
  // A limit that names no time does not hold a person back, who may just have lifted it at the authority's link.
  const isRateLimited = namedMs > 0;
  const retryAt = now + (isRateLimited ? Math.max(namedMs, MINUTE) : backoffMs);
  return { problem, refusals, isRateLimited, retryAt: Math.max(retryAt, allowedFrom({ refusals })) };
}

/** Let's Encrypt repeats its Retry-After in the message, which is all that lego passes on. 0 if there is none. */
function waitNamedIn(problem: string, now: number): number {
  const time = /retry after (\d{4}-\d\d-\d\d[ T][\d:]{8})/i.exec(problem)?.[1];
  const ms = Date.parse(`${time}Z`) - now;
  // A time that has passed by this server's clock still says that the wait is short.
  return Number.isNaN(ms) ? 0 : Math.max(ms, 1);
}

/** For a refusal that is about the quota of a service such as sslip.io, and not about this server's own orders. */
export function sharedQuotaAdvice(hostname: string, problem: string): string | undefined {
  const domain = sharedDomainOf(hostname);
  if (!domain || !problem.includes(RATE_LIMITED) || !problem.split(/[\s",:]/).includes(domain))
    return undefined;
  return `Everyone who uses ${domain} shares one quota of certificates, and it has run out. Point a domain of your own at this server, and give it to the app with domains:add.`;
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
