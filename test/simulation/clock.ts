// Simulated time. Timers run in order with no waiting, so a history is quick and depends only on its seed.
import { setImmediate as afterPromises } from 'node:timers/promises';

const EPOCH = Date.UTC(2030, 0, 1);

export class Clock {
  now = 0;
  /** The soonest is last. */
  timers = [];

  /** For what happens outside the daemon, and so goes on when the daemon is killed. */
  after(ms, run, isDaemons = false) {
    const timer = { at: this.now + Math.max(1, Math.ceil(ms)), run, isDaemons, unref: () => timer };
    this.timers.splice(this.timers.findLastIndex(({ at }) => at > timer.at) + 1, 0, timer);
    return timer;
  }

  cancel(timer) {
    const index = this.timers.indexOf(timer);
    if (index !== -1) this.timers.splice(index, 1);
  }

  /** A daemon goes on only through its timers and the engine's answers. With neither, it is as good as killed. */
  dropDaemonsTimers() {
    this.timers = this.timers.filter(({ isDaemons }) => !isDaemons);
  }

  /** `check` is called whenever all that was due at one moment has happened. */
  async advance(ms, check = () => {}) {
    const end = this.now + ms;
    for (;;) {
      await afterPromises();
      check();
      const timer = this.timers.at(-1);
      if (!timer || timer.at > end) break;
      this.now = this.timers.pop().at;
      timer.run();
    }
    this.now = end;
  }

  /** Lets time pass until the promise has settled. */
  async until(promise) {
    let isSettled = false;
    const settled = promise.finally(() => {
      isSettled = true;
    });
    settled.catch(() => {});
    for (const end = this.now + 600_000; !isSettled; await this.advance(10))
      if (this.now > end) throw new Error('It has not settled in ten minutes');
    return settled;
  }

  /** Runs `work` with this clock in place of the real one. */
  async inPlaceOfRealTime(work) {
    const real = [{ setTimeout, clearTimeout }, Date.now, performance.now];
    globalThis.setTimeout = (run, ms) => this.after(ms, run, true);
    globalThis.clearTimeout = (timer) => this.cancel(timer);
    Date.now = () => EPOCH + this.now;
    performance.now = () => this.now;
    try {
      return await work();
    } finally {
      Object.assign(globalThis, real[0]);
      [, Date.now, performance.now] = real;
    }
  }
}

/** Mulberry32, which is small and gives the same numbers everywhere. */
export function randomFrom(seed) {
  let state = seed;
  const next = () => {
    state = (state + 0x6d2b79f5) | 0;
    let mixed = Math.imul(state ^ (state >>> 15), state | 1);
    mixed ^= mixed + Math.imul(mixed ^ (mixed >>> 7), mixed | 61);
    return ((mixed ^ (mixed >>> 14)) >>> 0) / 2 ** 32;
  };
  const upTo = (most) => Math.floor(next() * (most + 1));
  return { upTo, chance: (share) => next() < share, pick: (...items) => items[upTo(items.length - 1)] };
}
