import { sleep } from '../../lib/cancellation.ts';
import { BerthError, shown } from '../../lib/errors.ts';
import type { Job } from '../../model/output.ts';
import type { HealthCheck } from '../../model/tasks.ts';
import type { Runtime } from '../../runtime/runtime.ts';
import { tryCheck } from '../../supervisor/declared-checks.ts';
import { explainExit } from './diagnosis.ts';

const RETRY_MS = 250;
const WATCH_MS = 100;

export interface Subject {
  /** Such as web.1. */
  name: string;
  containerId: string;
  command: string;
  host: string;
  port: number;
}

/** Runs one of app.json's checks. */
export async function runHealthCheck(
  runtime: Runtime,
  check: HealthCheck,
  subject: Subject,
  { out, signal }: Job,
): Promise<void> {
  const problem = await lastingProblem(runtime, check, subject, signal);
  if (problem === undefined) return void out.detail(`${subject.name} passed the check ${shown(check.name)}`);
  const message = `${subject.name} failed the check ${shown(check.name)}: ${problem}`;
  if (check.onlyWarns) return out.warn(message);
  throw new BerthError(message, {
    advice: 'Fix the app, or give the check more "attempts" in app.json, and try again.',
  });
}

/**
 * Resolves to undefined once the check passes, or to what was wrong at its last try. It has as long as its attempts and
 * waits allow, and is tried more often than they say, so that a deploy does not sit out a wait once the app is ready.
 */
export async function lastingProblem(
  runtime: Runtime,
  check: HealthCheck,
  subject: Subject,
  signal: AbortSignal,
): Promise<string | undefined> {
  await stayUp(
    runtime,
    subject,
    check.initialDelayMs + (check.probe.kind === 'uptime' ? check.probe.ms : 0),
    signal,
  );
  const lastChance = performance.now() + (check.attempts - 1) * check.waitMs;
  for (let attempt = 1; ; attempt++) {
    const isLast = attempt >= check.attempts && performance.now() >= lastChance;
    const address = await stayUp(runtime, subject, 0, signal);
    const problem = await tryCheck(runtime, check, { ...subject, address }, signal);
    if (problem === undefined) return undefined;
    await stayUp(runtime, subject, isLast ? 0 : Math.min(RETRY_MS, check.waitMs), signal);
    if (isLast) return problem;
  }
}

/** Resolves to the container's address if it is still running after `ms`. */
export async function stayUp(
  runtime: Runtime,
  subject: Omit<Subject, 'host' | 'port'>,
  ms: number,
  signal: AbortSignal,
): Promise<string> {
  for (const until = performance.now() + ms; ; await sleep(WATCH_MS, signal)) {
    const state = await runtime.state(subject.containerId);
    if (!state?.running || !state.address || state.outOfMemory)
      throw explainExit(subject.name, state, subject.command);
    if (performance.now() >= until) return state.address;
  }
}
