import type { Log } from '../host/log.ts';
import { scoped, sleep } from '../lib/cancellation.ts';
import { BerthError, messageOf } from '../lib/errors.ts';
import type { ContainerEvent, Runtime } from '../runtime/runtime.ts';

const RECONNECT_MS = 500;

interface Follower {
  /** Called each time that the events begin, since some may have been missed before. */
  onConnect(): Promise<void>;
  onEvent(event: ContainerEvent, signal: AbortSignal): unknown;
  /** Gets each new reason why Docker cannot be followed. */
  log?: Log;
}

/** Passes on the engine's events until the daemon stops, and connects again whenever Docker has gone away. */
export async function followEngine(
  engine: Pick<Runtime, 'events'>,
  { onConnect, onEvent, log }: Follower,
  shutdown: AbortSignal,
): Promise<void> {
  let complaint: string | undefined;
  while (!shutdown.aborted) {
    try {
      await scoped([shutdown], async ({ signal }) => {
        const events = await engine.events(signal);
        await onConnect();
        if (complaint) log?.info('Docker is back');
        complaint = undefined;
        for await (const event of events) await onEvent(event, signal);
      });
    } catch (error) {
      const advice = error instanceof BerthError ? ` ${error.details.advice ?? ''}` : '';
      const message =
        error instanceof BerthError ? error.message : `Lost Docker's events: ${messageOf(error)}`;
      if (message !== complaint && !shutdown.aborted) log?.error(message + advice);
      complaint = message;
    }
    await sleep(RECONNECT_MS, shutdown).catch(() => {});
  }
}
