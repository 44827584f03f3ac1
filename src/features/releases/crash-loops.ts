import type { Uses } from '../../commands/command.ts';
import { messageOf } from '../../lib/errors.ts';
import { changedKeys } from '../../model/config.ts';
import { type Dyno, dynoKey, dynoName } from '../../model/dynos.ts';
import { LIMITS } from '../../model/limits.ts';
import { unattended } from '../../model/output.ts';
import { environmentOf, type Release } from '../../model/release.ts';
import { CRASH_LOOPS } from './settings.ts';

type Needs = Uses<'locks' | 'log' | 'rollbacks' | 'shutdown'>;

/** Rolls back a release that passed its checks and then keeps crashing. Later on, the cause is seldom the release. */
export class CrashLoops {
  /** By dyno. */
  private readonly counts = new Map<string, number>();

  constructor(private readonly parts: Needs) {}

  note(release: Release, dyno: Dyno): void {
    const { store } = this.parts;
    const { crashes, withinMs } = LIMITS.crashLoop;
    const { app, number, createdAt } = release;
    if (Date.now() - createdAt > withinMs) return;
    const key = dynoKey(dyno);
    const count = (this.counts.get(key) ?? 0) + 1;
    this.counts.set(key, count);
    if (count === 1) setTimeout(() => this.counts.delete(key), withinMs).unref();
    if (count !== crashes || !store.settings.computed(app, CRASH_LOOPS.autoRollback)) return;
    const target = fallbackOf(release, (each) => store.releases.find(app, each));
    if (target)
      void this.rollBack(
        release,
        target,
        `${dynoName(dyno)} of v${number} crashed ${crashes} times in its first minute`,
      );
  }

  private async rollBack({ app, number }: Release, target: Release, why: string): Promise<void> {
    const { store, locks, rollbacks, log, shutdown } = this.parts;
    const job = unattended(shutdown, 'an automatic rollback');
    const record = (detail: string, exitCode: number): void => {
      log.warn({ app }, detail);
      store.events.add({ author: job.by.name, action: 'releases:rollback', app, detail, exitCode });
    };
    await locks
      .holdForRollback(app, job, async (lock) => {
        const { release, stopped } = store.apps.find(app) ?? {};
        if (release !== number || stopped) return;
        const made = await rollbacks.fallBack(lock, target, job);
        const stored = environmentOf({ config: store.config.of(app), globals: store.config.globalsFor(app) });
        const waiting = changedKeys(stored, environmentOf(made));
        const also =
          waiting.length > 0
            ? `. Newer config stays stored, and waits for the next push or restart: ${waiting.join(', ')}`
            : '';
        record(`${why}, so v${made.number} runs v${target.number} again${also}`, 0);
      })
      .catch((error) =>
        record(`${why}, and v${target.number} could not take its place: ${messageOf(error)}`, 1),
      );
  }
}

/** What to run in place of a release that keeps crashing, if anything. */
export function fallbackOf(
  crashed: Release,
  find: (number: number) => Release | undefined,
): Release | undefined {
  const { cause } = crashed;
  if (cause.kind !== 'rollback') return find(crashed.number - 1);
  // Going back from a person's rollback would bring back what they have just got rid of.
  if (!cause.isAutomatic) return undefined;
  // Berth's own choice may have been replaced before it could crash. If it lasted, the cause lies outside the app.
  const tried = find(cause.to);
  const next = find(cause.to + 1);
  const hasLasted = !tried || !next || next.createdAt - tried.createdAt > LIMITS.crashLoop.withinMs;
  return hasLasted || tried.cause.kind === 'rollback' ? undefined : find(cause.to - 1);
}
