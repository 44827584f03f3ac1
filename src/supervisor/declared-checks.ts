import { withDeadline } from '../lib/cancellation.ts';
import { shown } from '../lib/errors.ts';
import type { HealthCheck } from '../model/tasks.ts';
import type { Backend } from '../proxy/routes.ts';
import type { Runtime } from '../runtime/runtime.ts';
import { acceptsConnections, fetchPage } from './probes.ts';

const OUTPUT_SHOWN = 500;

/** One try of a check that app.json declares. Resolves to what is wrong, or to undefined. */
export function tryCheck(
  runtime: Runtime,
  { probe, timeoutMs }: HealthCheck,
  subject: Backend & { host: string },
  parent: AbortSignal,
): Promise<string | undefined> {
  const { address, containerId, host } = subject;
  const late = new Error(`no answer in ${timeoutMs / 1000} s`);
  const attempt = async (signal: AbortSignal): Promise<string | undefined> => {
    if (probe.kind === 'uptime') return undefined;
    if (probe.kind === 'command') return runCommand(runtime, containerId, probe.argv, signal);
    const port = probe.port ?? subject.port;
    if (probe.kind === 'listening')
      return (await acceptsConnections(address, port)) ? undefined : `nothing listens on port ${port}`;
    const { status, body } = await fetchPage({ ...probe, address, port, host, signal });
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
