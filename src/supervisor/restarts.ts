import type { Extensions } from '../containers/extensions.ts';
import { PS } from '../containers/settings.ts';
import type { Log } from '../host/log.ts';
import { describeDuration, MINUTE } from '../lib/amounts.ts';
import { sleep } from '../lib/cancellation.ts';
import { type Dyno, dynoName } from '../model/dynos.ts';
import type { DaemonEvents } from '../model/events.ts';
import { LIMITS } from '../model/limits.ts';
import type { Release } from '../model/release.ts';
import type { Container, Runtime } from '../runtime/runtime.ts';
import type { Store } from '../store/store.ts';
import type { DynoRecord, Run, Trouble } from './dyno-record.ts';
import { acceptsConnections } from './probes.ts';

const BACKOFF = { firstMs: 250, longestMs: 30_000, forgiveAfterMs: 10_000, holdRequestsUpToMs: 2000 };
// Crashes that are too far apart to be a loop.
const FREQUENT = { crashes: 3, withinMs: 10 * MINUTE, shownMs: 5 * MINUTE };
const POLL_MS = { first: 10, longest: 500 };

export interface RestartsParts {
  store: Pick<Store, 'events' | 'settings'>;
  runtime: Runtime;
  extensions: Extensions;
  events: DaemonEvents;
  log: Log;
}

interface Subject {
  release: Release;
  dyno: Dyno;
  record: DynoRecord;
}

/** Undefined unless the dyno is in a crash loop, or has failed and is not started again. */
export function crashTroubleOf(dyno: Dyno, run: Run | undefined): Trouble | undefined {
  const { crashes = 0, exitCode, isGivenUp, startedAt = 0, wasOutOfMemory } = run ?? {};
  const kind = wasOutOfMemory ? 'out-of-memory' : isGivenUp ? 'down' : 'crashing';
  if (isGivenUp)
    return exitCode === 0 && dyno.type !== 'web'
      ? undefined
      : { kind, text: `${howItEnded(exitCode, wasOutOfMemory)}, and its restart-policy keeps it down` };
  const isRecent = performance.now() - startedAt < BACKOFF.forgiveAfterMs + BACKOFF.longestMs;
  if (!isRecent || crashes < 2 || exitCode === 0) return undefined;
  return {
    kind,
    text: `keeps crashing ${wasOutOfMemory ? 'for lack of memory' : `with exit code ${exitCode}`}`,
  };
}

function howItEnded(exitCode: number | undefined, wasOutOfMemory: boolean | undefined): string {
  return wasOutOfMemory ? 'ran out of memory' : `exited with code ${exitCode}`;
}

function noteCrash(record: DynoRecord, { exitCode, wasOutOfMemory }: Run): void {
  const { withinMs, crashes, shownMs } = FREQUENT;
  const now = performance.now();
  record.crashedAt = [...record.crashedAt.filter((at) => now - at < withinMs), now];
  const count = record.crashedAt.length;
  if (wasOutOfMemory)
    record.noteIncident('out-of-memory', 'ran out of memory, and was started again', shownMs);
  else if (count >= crashes)
    record.noteIncident(
      'crashing',
      `has crashed ${count} times in ${describeDuration(withinMs)}, last with exit code ${exitCode}`,
      shownMs,
    );
}

/** The supervisor's step that brings a dyno back into service after a crash, a reboot or a daemon restart. */
export class Restarts {
  constructor(private readonly parts: RestartsParts) {}

  /** Returns when it serves, or when its container has ended again. */
  async bringBack(subject: Subject, found: Container | undefined, signal: AbortSignal): Promise<void> {
    const { release, dyno, record } = subject;
    try {
      const containerId =
        found?.running && found.address ? found.id : await this.restart(subject, found, signal);
      if (containerId === undefined) return record.setState({ state: 'down' });
      const began = performance.now();
      record.awaitedSince = began;
      while (dyno.type === 'web') {
        const { address, running } = (await this.parts.runtime.state(containerId)) ?? {};
        if (!running || !address) return;
        if (await acceptsConnections(address, release.port))
          return record.setState({ state: 'serving', backend: { containerId, address, port: release.port } });
        record.setState({ state: performance.now() - began < LIMITS.deploy.startMs ? 'starting' : 'down' });
        await sleep(Math.min(POLL_MS.first + (performance.now() - began) / 20, POLL_MS.longest), signal);
      }
    } catch (error) {
      if (!signal.aborted) record.setState({ state: 'down' });
      throw error;
    } finally {
      record.awaitedSince = undefined;
    }
  }

  /** Undefined if its restart policy says no. */
  private async restart(
    subject: Subject,
    found: Container | undefined,
    signal: AbortSignal,
  ): Promise<string | undefined> {
    const { log } = this.parts;
    const { release, dyno, record } = subject;
    const { app } = release;
    const { run } = record;
    const isSoon = run && performance.now() - run.startedAt <= BACKOFF.forgiveAfterMs;
    const crashes = isSoon ? run.crashes + 1 : 0;
    if (run && found && !(await this.policyAllows(subject, found, run, crashes))) {
      run.isGivenUp = true;
      return undefined;
    }
    const delayMs = crashes && Math.min(BACKOFF.firstMs * 2 ** (crashes - 1), BACKOFF.longestMs);
    record.setState({ state: delayMs <= BACKOFF.holdRequestsUpToMs ? 'starting' : 'down' });
    log[run ? 'warn' : 'info'](
      { app, release: release.number, delayMs },
      `${dynoName(dyno)} is not running; starting it`,
    );
    await sleep(delayMs, signal);
    const onStart = (): void => {
      record.run = { ...run, crashes, startedAt: performance.now() };
    };
    return this.parts.extensions.scheduler.restart({ release, dyno, found, onStart }, signal);
  }

  private async policyAllows(
    subject: Subject,
    ended: Container,
    run: Run,
    crashes: number,
  ): Promise<boolean> {
    const { store, runtime, extensions, events } = this.parts;
    const { exitCode = 1, outOfMemory, isLost, isRestarting = false } = (await runtime.state(ended.id)) ?? {};
    run.exitCode = exitCode;
    run.wasOutOfMemory = outOfMemory === true && exitCode !== 0;
    const record = (detail: string): void =>
      store.events.add({ author: 'berth', action: 'crash', app: ended.app, detail, exitCode });
    if (isLost) {
      if (crashes === 0) record(`${dynoName(ended)} was lost with its node; starting it again`);
      return true;
    }
    const policy = store.settings.computed(ended.app, PS.restartPolicy);
    const isAllowed = extensions.scheduler.mayRestart(ended, { policy, exitCode, crashes, isRestarting });
    if (exitCode !== 0 || ended.type === 'web') {
      if (crashes === 0 || outOfMemory) noteCrash(subject.record, run);
      await events.emit('crashed', { release: subject.release, dyno: ended });
    }
    // A crash loop would push every other event out.
    if (crashes === 0 || !isAllowed) {
      record(
        `${dynoName(ended)} ${howItEnded(exitCode, outOfMemory)}; ${isAllowed ? 'starting it again' : `restart-policy is ${policy}, so it stays down`}`,
      );
    }
    return isAllowed;
  }
}
