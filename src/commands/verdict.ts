import { Slots } from '../lib/slots.ts';

const ASKED_AT_ONCE = 16;

export interface Verdict {
  status: 'ok' | 'warn' | 'fail';
  message: string;
  /** What to do about it. With `command`, the words that lead up to that. */
  advice?: string | undefined;
  command?: string | undefined;
}

/** `isThorough` is set when it was asked for by name, and so may take long. */
export type Check = (signal: AbortSignal, isThorough: boolean) => Promise<Verdict[]> | Verdict[];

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
