import type { WebPorts } from '../../containers/ports.ts';
import { describeDuration } from '../../lib/amounts.ts';
import { scoped, sleep } from '../../lib/cancellation.ts';
import { BerthError } from '../../lib/errors.ts';
import type { AppName } from '../../model/names.ts';
import type { Output } from '../../model/output.ts';
import type { Backend } from '../../proxy/routes.ts';
import type { Listener } from '../../runtime/listeners.ts';
import type { Runtime } from '../../runtime/runtime.ts';
import { type Answer, probeConnection, probeHttp } from '../../supervisor/probes.ts';
import { chooseFallback, diagnose } from './diagnosis.ts';
import { stayUp } from './health-checks.ts';

const RETRY_MS = { closed: 15, error: 250, silent: 1000 };
const WATCH_MS = 200;
const NOTICE_MS = 10_000;
const FIRST_PROBE_TIMEOUT_MS = 5000;
const BUSY_CPU_SHARE = 0.1;
const MOST_PORTS_PROBED = 16;

export interface CheckSpec {
  app: AppName;
  /** Such as web.1. */
  name: string;
  /** That of a check in app.json, which will judge the answer. Any HTTP will then do here. */
  declaredPath: string | undefined;
  containerId: string;
  /** The command as it was written, with no config filled in. */
  command: string;
  ports: WebPorts;
  /** The ports that are mapped for TCP or gRPC. */
  nonHttp: readonly number[];
  host: string;
  startMs: number;
  out: Output;
}

/** Waits for a started container to answer HTTP below 500, or says why it will not. */
export class StartupCheck {
  /** Whether an answer such as 103 came before the final one. */
  sawEarlyHints = false;
  private readonly answers = new Map<number, Answer>();

  constructor(
    private readonly runtime: Runtime,
    private readonly spec: CheckSpec,
  ) {}

  run(signal: AbortSignal): Promise<Backend> {
    return scoped([signal], async (scope) => {
      const address = await this.requireRunning(signal);
      const port = await Promise.race([
        this.untilAnswers(address, this.spec.ports.main, scope.signal),
        this.watch(address, scope.signal),
      ]);
      await this.requireRunning(signal);
      for (const each of this.spec.nonHttp) await this.untilListens(address, each, signal);
      return { containerId: this.spec.containerId, address, port };
    });
  }

  private async untilAnswers(address: string, port: number, signal: AbortSignal): Promise<number> {
    for (let timeoutMs = FIRST_PROBE_TIMEOUT_MS; ; ) {
      const { host, declaredPath: path } = this.spec;
      const answer = this.spec.nonHttp.includes(port)
        ? await probeConnection({ address, port })
        : await probeHttp({ address, port, host, path, timeoutMs, signal }, () => {
            this.sawEarlyHints = true;
          });
      this.answers.set(port, answer);
      if (typeof answer === 'number' && (answer < 500 || path)) return port;
      // A slow first page gets longer each time.
      if (answer === 'silent') timeoutMs = Math.min(timeoutMs * 2, this.spec.startMs);
      await sleep(RETRY_MS[typeof answer === 'number' ? 'error' : answer], signal);
    }
  }

  /** New connections go to this container from the switch on, so each mapped port has to be open by then. */
  private async untilListens(address: string, port: number, signal: AbortSignal): Promise<void> {
    const { app, name, startMs } = this.spec;
    for (const began = performance.now(); (await probeConnection({ address, port })) === 'closed'; ) {
      if (performance.now() - began > startMs)
        throw new BerthError(`${name} did not listen on port ${port} in ${describeDuration(startMs)}.`, {
          advice: `Listen on 0.0.0.0:${port} and push again. Or find the mapping to that port, for ports:remove, with`,
          command: `ports:list ${app}`,
        });
      await sleep(WATCH_MS, signal);
      await this.requireRunning(signal);
    }
  }

  /** Looks for a reason to stop waiting on the main port. Resolves to a fallback port, or rejects. */
  private async watch(address: string, signal: AbortSignal): Promise<number> {
    const { app, name, containerId, ports, startMs, out } = this.spec;
    const began = performance.now();
    const probed = new Set([ports.main]);
    const idleMs = this.idleMeter();
    for (let notices = 1; ; ) {
      await sleep(WATCH_MS, signal);
      await this.requireRunning(signal);
      const listeners = await this.runtime.listeners(containerId);
      const open = listeners.filter(({ loopback }) => !loopback).map(({ port }) => port);
      for (const port of [...open, ...ports.others]) {
        if (probed.has(port) || probed.size >= MOST_PORTS_PROBED) continue;
        probed.add(port);
        this.untilAnswers(address, port, signal).catch(() => {});
      }
      const elapsed = performance.now() - began;
      const isLate = elapsed >= startMs;
      const seen = { app, name, ports, listeners, answers: this.answers, idleMs: await idleMs(listeners) };
      const fallback = chooseFallback(isLate ? { ...seen, idleMs: Number.POSITIVE_INFINITY } : seen);
      if (fallback !== undefined) return fallback;
      const { error, settled } = diagnose(seen, startMs);
      signal.throwIfAborted();
      if (settled || isLate) throw error;
      if (elapsed >= notices * NOTICE_MS) {
        const answer = this.answers.get(ports.main);
        const state = typeof answer === 'number' ? `answers ${answer}` : 'has not answered';
        void out.detail(
          `After ${(notices++ * NOTICE_MS) / 1000} s, port ${ports.main} ${state}; still waiting`,
        );
      }
    }
  }

  /** Measures how long the container has had the same sockets and done next to nothing. */
  private idleMeter(): (listeners: Listener[]) => Promise<number> {
    let last = { at: performance.now(), cpuMs: 0, sockets: '' };
    let activeAt = last.at;
    return async (listeners) => {
      if (listeners.length === 0 && [...this.answers.values()].every((answer) => answer === 'closed'))
        return 0;
      const { cpuMs } = await this.runtime.usage(this.spec.containerId);
      const now = { at: performance.now(), cpuMs, sockets: JSON.stringify(listeners) };
      const busy = now.cpuMs - last.cpuMs > BUSY_CPU_SHARE * (now.at - last.at);
      if (busy || now.sockets !== last.sockets) activeAt = now.at;
      last = now;
      return now.at - activeAt;
    };
  }

  /** Returns the container's address. */
  private requireRunning(signal: AbortSignal): Promise<string> {
    return stayUp(this.runtime, this.spec, 0, signal);
  }
}
