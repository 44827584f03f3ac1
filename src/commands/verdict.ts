import { Slots } from '../lib/slots.ts';
import type { AppName } from '../model/names.ts';

const ASKED_AT_ONCE = 16;

export interface Verdict {
  status: 'ok' | 'warn' | 'fail';
  message: string;
  /** What to do about it. With `command`, the words that lead up to that. */
  advice?: string | undefined;
  command?: string | undefined;
  /** With it, the verdict of a watched check is on the list of problems, and its owner is told. Without, it is only advice. */
  problem?: ProblemFacts;
}

export interface ProblemFacts {
  /** For programs, such as `hung`. It may change while the problem lasts. */
  kind: string;
  /** Tells it from the check's other problems, for as long as it lasts. */
  subject?: string;
  /** The apps that it concerns. With none, it is the server's. */
  apps?: readonly AppName[];
  /** Set if the first app's last output belongs in an alert, with a dyno's name or without. */
  logs?: { only?: string | undefined };
  /** It often passes by itself, so an alert waits a little. */
  mayPass?: boolean;
  /** It tells of something that has happened, so its end is no news. */
  isNotice?: boolean;
}

/** A `glance` has to be cheap, as nobody has asked. A check that is asked for by name is `thorough`, and may take long. */
export type Depth = 'glance' | 'usual' | 'thorough';

export type Check = ((signal: AbortSignal, depth: Depth) => Promise<Verdict[]> | Verdict[]) & {
  everyMs?: number;
};

/** The daemon also makes this check by itself. */
export function watched(everyMs: number, check: Check): Check {
  return Object.assign(check, { everyMs });
}

export async function checkEach<T>(
  items: readonly T[],
  check: (item: T) => Promise<Verdict[]>,
  signal: AbortSignal,
): Promise<Verdict[]> {
  const slots = new Slots(() => ASKED_AT_ONCE);
  return (await Promise.all(items.map((item) => slots.take(() => check(item), signal)))).flat();
}

export function ok(message: string): Verdict {
  return { status: 'ok', message };
}

export function orOk(problems: Verdict[], message: string): Verdict[] {
  return problems.length > 0 ? problems : [ok(message)];
}
