import type { GitClient } from '../../git/transport.ts';
import { describeDuration } from '../../lib/amounts.ts';
import { onAbort, unlessAborted } from '../../lib/cancellation.ts';
import { BerthError } from '../../lib/errors.ts';
import { LIMITS } from '../../model/limits.ts';

export interface StallRules {
  /** Whether git is still waiting for the pack. */
  expectsInput(): boolean;
  othersWait(): boolean;
}

/**
 * A client may pause, say for a pre-push hook or a pager, but not while others wait for the app.
 * Aborts `push` if it does. The client that is returned no longer holds git up after an abort.
 */
export function watchForStall(client: GitClient, push: AbortController, rules: StallRules): GitClient {
  const { silenceMs } = LIMITS.push;
  let movedAt = performance.now();
  let unsent = 0;
  const moved = (): void => {
    movedAt = performance.now();
  };
  // Paused first, because a listener alone would start the flow before git is there to take it.
  client.stdin.pause().on('data', moved);

  const timer = setInterval(() => {
    const waitsOnClient = unsent > 0 || (rules.expectsInput() && !client.stdin.readableEnded);
    if (!waitsOnClient || performance.now() - movedAt < silenceMs || !rules.othersWait()) return;
    const message = `This push stood still for ${describeDuration(silenceMs)} while another waited, so it lost its turn.`;
    push.abort(new BerthError(message, { advice: 'Push again.' }));
  }, 1000);
  onAbort(push.signal, () => clearInterval(timer));

  return {
    ...client,
    async write(stream, data) {
      if (unsent++ === 0) moved();
      await unlessAborted(client.write(stream, data), push.signal).catch(() => {});
      unsent -= 1;
    },
  };
}
