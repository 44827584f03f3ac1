import type { Frame } from '../../lib/frames.ts';

const NEWLINE = 0x0a;
const STAMP_BYTES = '2030-01-31T00:00:00.000000000Z'.length;

/**
 * A container's output, from the frames of Docker's log. Docker cuts a long line into pieces of 16 KiB and stamps each, and only
 * the first stamp is kept. When a file that is followed rotates, Docker 20.10 sends the start of the new one twice.
 */
export async function* payloads(frames: AsyncIterable<Frame>, timestamps: boolean): AsyncGenerator<Buffer> {
  /** For standard output and standard error, since only each by itself is in order of time. */
  const streams = new Map<number, { stamp: string; last: Buffer; isRepeating: boolean }>();
  let midLine = false;
  for await (const { type, data } of frames) {
    if (timestamps) {
      const stamp = data.toString('latin1', 0, STAMP_BYTES);
      const known = streams.get(type);
      if (known && stamp <= known.stamp && !hasClockGoneBack(known.stamp)) {
        known.isRepeating ||= stamp < known.stamp || (!midLine && data.equals(known.last));
        if (known.isRepeating) continue;
      }
      streams.set(type, { stamp, last: data, isRepeating: false });
    }
    yield timestamps && midLine ? data.subarray(data.indexOf(' ') + 1) : data;
    midLine = data.at(-1) !== NEWLINE;
  }
}

function hasClockGoneBack(stamp: string): boolean {
  return Date.parse(stamp) > Date.now();
}
