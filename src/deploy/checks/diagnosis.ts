import type { WebPorts } from '../../containers/ports.ts';
import { describeDuration } from '../../lib/amounts.ts';
import { BerthError } from '../../lib/errors.ts';
import { listed } from '../../lib/text.ts';
import type { AppName } from '../../model/names.ts';
import type { Listener } from '../../runtime/listeners.ts';
import type { ContainerState } from '../../runtime/runtime.ts';
import type { Answer } from '../../supervisor/probes.ts';

// How long an app may sit idle on the wrong address before that counts as its mistake. Apps open debug
// and metrics ports before the web port, so the less sure the sign, the longer the wait.
const PATIENCE_MS = { onlyPortOnLoopback: 1000, likely: 5000, possible: 15_000 };

// The same for falling back to another exposed port. One for metrics often answers 404 at the root.
const HEAD_START_MS = { success: 2000, clientError: 10_000 };

const EXIT_CAUSES = new Map([
  [0, 'A process has to keep running in the foreground.'],
  [126, 'That code means that its command cannot be run: try "git update-index --chmod=+x <script>".'],
  [
    127,
    'That code means that its command was not found, or is a script with Windows line endings ("dos2unix <script>" mends that).',
  ],
  [137, 'That code means that it was killed, most often for lack of memory: check "free -m" on the server.'],
  [139, 'That code means a segmentation fault.'],
]);

/** What is known of a web container that runs but has not passed its check. */
export interface Observation {
  app: AppName;
  /** Such as web.1. */
  name: string;
  ports: WebPorts;
  listeners: readonly Listener[];
  answers: ReadonlyMap<number, Answer>;
  /** Since its sockets last changed or it last used the processor. */
  idleMs: number;
}

export interface Problem {
  error: BerthError;
  /** Whether to fail now rather than at the time limit. */
  settled: boolean;
}

/** Another exposed port to use, once the main one has had its chance and does not look like the web port. */
export function chooseFallback({ ports, listeners, answers, idleMs }: Observation): number | undefined {
  const onMain = listeners.filter(({ port }) => port === ports.main);
  const isHidden = onMain.length > 0 && onMain.every(({ loopback }) => loopback);
  if (isHidden || typeof answers.get(ports.main) === 'number') return undefined;
  return ports.fallbacks.find((port) => {
    const status = answers.get(port);
    if (typeof status !== 'number' || status >= 500) return false;
    return idleMs >= (status < 400 ? HEAD_START_MS.success : HEAD_START_MS.clientError);
  });
}

/** Why the container is not answering, as best can be told. */
export function diagnose(observation: Observation, startMs: number): Problem {
  const { app, name, listeners, answers, idleMs } = observation;
  const { main: port, others, fallbacks } = observation.ports;
  const ports = [port, ...others];
  const waited = describeDuration(startMs);
  const problem = (patienceMs: number, message: string, advice: string, usePort?: number): Problem => ({
    error: new BerthError(message, {
      advice: usePort ? `${advice} Or, if ${usePort} is the web port, first run` : advice,
      ...(usePort && { command: `config:set --no-restart ${app} PORT=${usePort}` }),
    }),
    settled: idleMs >= patienceMs,
  });
  const never = Number.POSITIVE_INFINITY;
  const speaksHttp = (candidate: number): boolean => typeof answers.get(candidate) === 'number';

  const failing = ports.find((candidate) => Number(answers.get(candidate)) >= 500);
  if (failing !== undefined) {
    const message = `${name} answers GET / with status ${answers.get(failing)}, and did not recover in ${waited}.`;
    return problem(
      never,
      message,
      'Make GET / answer below 500 (a redirect or a 404 will do), and try again.',
    );
  }
  if (listeners.some((listener) => listener.port === port && !listener.loopback)) {
    const message = `${name} listens on port ${port}, but gave no HTTP answer to GET / in ${waited}.`;
    return problem(never, message, 'Make it serve plain HTTP on $PORT, without TLS, and try again.');
  }
  const onPort = listeners.find((listener) => listener.port === port);
  const standIn = others.find(speaksHttp);
  if (standIn !== undefined && !onPort) {
    return problem(
      fallbacks.includes(standIn) ? never : PATIENCE_MS.possible,
      `${name} answers on port ${standIn}, but not on ${listed([port, ...fallbacks], 'or')}.`,
      `Listen on 0.0.0.0:$PORT (${port}) and push again.`,
      standIn,
    );
  }
  const stray = listeners.filter((listener) => listener.loopback || !ports.includes(listener.port));
  const hidden = onPort ?? (stray.every((listener) => listener.loopback) ? stray[0] : undefined);
  if (hidden) {
    const sure = ports.length === 1 ? PATIENCE_MS.onlyPortOnLoopback : PATIENCE_MS.likely;
    return problem(
      onPort ? sure : PATIENCE_MS.possible,
      `${name} listens on ${hidden.address}:${hidden.port}, which nothing outside its container can reach.`,
      `Listen on 0.0.0.0:$PORT (${port}) and push again.`,
      standIn,
    );
  }
  const wrong = [...new Set(stray.filter((listener) => !listener.loopback).map((listener) => listener.port))];
  if (wrong.length > 0) {
    const best = wrong.find(speaksHttp);
    return problem(
      best === undefined ? PATIENCE_MS.possible : PATIENCE_MS.likely,
      `${name} listens on port ${listed(wrong, 'and')}, but Berth expects it on ${listed(ports, 'or')}.`,
      `Listen on $PORT, or add "EXPOSE ${best ?? wrong[0]}" if there is a Dockerfile, and push again.`,
      best ?? wrong[0],
    );
  }
  return problem(
    never,
    `${name} is running, but did not answer on port ${listed(ports, 'or')} in ${waited}.`,
    'Listen on 0.0.0.0:$PORT and push again. If it needs longer to start, raise --start-timeout on the server.\n' +
      `If it is not a web app, give its command another type in a Procfile, and first run "ps:scale ${app} web=0".`,
  );
}

/** Why a container is not running. `state` is undefined if it is gone. */
export function explainExit(name: string, state: ContainerState | undefined, command?: string): BerthError {
  if (!state)
    return new BerthError(`${name} was removed from Docker while it ran.`, { advice: 'Try again.' });
  if (state.outOfMemory) {
    return new BerthError(`${name} ran out of memory and was killed.`, {
      advice:
        'Make it use less, raise any limit that resource:report shows, or free some on the server ("free -m" and "docker stats" show who has it), and try again.',
    });
  }
  const cause = EXIT_CAUSES.get(state.exitCode);
  const what = [`${name} exited with code ${state.exitCode}.`, cause ?? []].flat().join(' ');
  return new BerthError(command ? `${what}\nIt ran: ${command}` : what, {
    advice: 'Fix the cause and try again.',
  });
}
