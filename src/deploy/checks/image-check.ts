import { BerthError } from '../../lib/errors.ts';
import { LIMITS } from '../../model/limits.ts';
import type { Job } from '../../model/output.ts';
import type { HealthCheck } from '../../model/tasks.ts';
import type { ImageCheck, Runtime } from '../../runtime/runtime.ts';
import { lastingProblem, type Subject } from './health-checks.ts';

export interface ImageCheckSpec {
  check: ImageCheck;
  subject: Subject;
  startMs: number;
  /** Resolves to the number of the live release, if its own HEALTHCHECK has passed. */
  provenBy(): Promise<number | undefined>;
}

/** Tried for `ms`, and at least once. */
export function asHealthCheck({ argv, timeoutMs }: ImageCheck, ms: number): HealthCheck {
  const probe = { kind: 'command', argv } as const;
  return {
    type: 'web',
    name: 'HEALTHCHECK',
    probe,
    initialDelayMs: 0,
    timeoutMs,
    attempts: 2,
    waitMs: ms,
    onlyWarns: false,
  };
}

/**
 * Runs the image's HEALTHCHECK at once, without waiting for Docker's interval, and resolves to whether it passed.
 * Many have never worked, for want of curl or with the wrong port, so a failure counts only after an earlier pass.
 */
export async function runImageCheck(
  runtime: Runtime,
  { check, subject, startMs, provenBy }: ImageCheckSpec,
  { out, signal }: Job,
): Promise<boolean> {
  const quick = asHealthCheck(
    { ...check, timeoutMs: Math.min(check.timeoutMs, LIMITS.deploy.unprovenCheckMs) },
    0,
  );
  let problem = await lastingProblem(runtime, quick, subject, signal);
  const live = problem === undefined ? undefined : await provenBy();
  if (problem !== undefined) {
    const ms = live ? Math.min(check.patienceMs, startMs) : LIMITS.deploy.unprovenCheckMs;
    if (live) void out.detail(`Waiting up to ${Math.ceil(ms / 1000)} s for the image's HEALTHCHECK to pass`);
    problem = await lastingProblem(
      runtime,
      live ? asHealthCheck(check, ms) : { ...quick, waitMs: ms },
      subject,
      signal,
    );
  }
  if (problem === undefined) {
    void out.detail(`${subject.name} passed the image's HEALTHCHECK`);
    return true;
  }
  const message = `${subject.name} fails the image's HEALTHCHECK`;
  if (live)
    throw new BerthError(`${message}, which passed on v${live}: ${problem}`, {
      advice: 'Fix the app or the HEALTHCHECK, and try again.',
    });
  out.warn(
    `${message}: ${problem}\nThat check has not passed on the live release either, so it does not stop this one.`,
  );
  return false;
}
