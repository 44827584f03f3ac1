import { sleep, withDeadline } from '../../lib/cancellation.ts';
import { BerthError, shown } from '../../lib/errors.ts';
import type { Job } from '../../model/output.ts';
import type { HealthCheck } from '../../model/tasks.ts';
import type { Runtime } from '../../runtime/runtime.ts';
import { acceptsConnections, fetchPage } from '../../supervisor/probes.ts';
import { explainExit } from './diagnosis.ts';

const RETRY_MS = 250;
const WATCH_MS = 100;
const OUTPUT_SHOWN = 500;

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
    const problem = await tryOnce(runtime, check, subject, signal);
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

/** Resolves to what is wrong, or to undefined. */
async function tryOnce(
  runtime: Runtime,
  { probe, timeoutMs }: HealthCheck,
  subject: Subject,
  parent: AbortSignal,
): Promise<string | undefined> {
  const address = await stayUp(runtime, subject, 0, parent);
  const late = new Error(`no answer in ${timeoutMs / 1000} s`);
  const attempt = async (signal: AbortSignal): Promise<string | undefined> => {
    if (probe.kind === 'uptime') return undefined;
    if (probe.kind === 'command') return runCommand(runtime, subject.containerId, probe.argv, signal);
    const port = probe.port ?? subject.port;
    if (probe.kind === 'listening')
      return (await acceptsConnections(address, port)) ? undefined : `nothing listens on port ${port}`;
    const { status, body } = await fetchPage({ ...probe, address, port, host: subject.host, signal });
    if (status < 200 || status > 299) return `GET ${probe.path} answered ${status}`;
    return body.includes(probe.content ?? '')
      ? undefined
      : `GET ${probe.path} lacks ${shown(probe.content ?? '')}`;
  };
  return withDeadline({ ms: timeoutMs, late: () => late, signal: parent }, (signal) =>
    attempt(signal).catch((error: Error) => {
      parent.throwIfAborted();
      return (signal.aborted ? late : error).message;
    }),
  );
}

async function runCommand(
  runtime: Runtime,
  id: string,
  argv: string[],
  signal: AbortSignal,
): Promise<string | undefined> {
  const running = await runtime.terminals.exec(id, { argv, tty: false, env: new Map() }, signal);
  running.stdin.end();
  let printed = '';
  for await (const { data } of running.output) printed = (printed + data).slice(-OUTPUT_SHOWN);
  const exitCode = await running.exitCode();
  return exitCode === 0 ? undefined : `its command exited with code ${exitCode}\n${printed}`.trimEnd();
}
