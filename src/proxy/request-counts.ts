import { createReadStream, statSync } from 'node:fs';
import { countStreamed } from '../host/garbage.ts';
import type { Tally } from '../model/tally.ts';
import { countTime } from '../model/tally.ts';

const NEWLINE = 0x0a;
const SPACE = 0x20;
const QUOTE = 0x22;
const DOT = 0x2e;
const ZERO = 0x30;

/** By the first digit of the status. */
export type Counts = [number, number, number, number, number, number];

/** What some lines of an access log come to. */
export interface Reading extends Required<Pick<Tally, 'requests' | 'errors' | 'times'>> {
  /** The requests that the app itself answered, and those of them with a 5xx. */
  answers: number;
  failedAnswers: number;
}

export function emptyReading(): Reading {
  return { requests: 0, errors: 0, times: [], answers: 0, failedAnswers: 0 };
}

/** Reads what has been added to an access log, the one place where both proxies tell of every request. */
export class RequestCounter {
  /** Since this was made. */
  readonly counts: Counts = [0, 0, 0, 0, 0, 0];
  private position: number | undefined;

  /** `isNew` if all that is there counts, and not only what comes from now on. */
  constructor(
    private readonly path: string,
    isNew: boolean,
  ) {
    this.position = isNew ? 0 : undefined;
  }

  /** Resolves to undefined if nothing has been added. */
  async readOn(): Promise<Reading | undefined> {
    // The answer comes from the kernel's memory, and a thread for each idle app would cost more.
    const size = statSync(this.path, { throwIfNoEntry: false })?.size ?? 0;
    this.position ??= size;
    if (size < this.position) this.position = 0;
    if (size === this.position) return undefined;
    const reading = emptyReading();
    let rest: Buffer = Buffer.alloc(0);
    for await (const chunk of createReadStream(this.path, { start: this.position, end: size - 1 })) {
      const bytes = Buffer.concat([rest, chunk]);
      const used = countLines(bytes, this.counts, reading);
      this.position += used;
      rest = bytes.subarray(used);
      countStreamed(bytes);
    }
    return reading;
  }

  /** Call it when the file has been emptied. */
  restart(): void {
    this.position = 0;
  }
}

/** The status follows the second quote, since both proxies escape any within a field. Returns the bytes of the whole lines. */
export function countLines(bytes: Buffer, counts: Counts, reading: Reading): number {
  let start = 0;
  for (let end = bytes.indexOf(NEWLINE); end !== -1; start = end + 1, end = bytes.indexOf(NEWLINE, start)) {
    const closing = bytes.indexOf(QUOTE, bytes.indexOf(QUOTE, start) + 1);
    const digit = Number(bytes[closing + 2]) - ZERO;
    if (!(closing > start && closing < end && digit >= 1 && digit <= 5)) continue;
    counts[digit] = Number(counts[digit]) + 1;
    reading.requests += 1;
    reading.errors += Number(digit === 5);
    // Seconds with three decimals end the line, unless Berth answered it or an older version wrote it.
    if (bytes[end - 4] !== DOT || bytes[end - 1] === QUOTE) continue;
    countTime(reading.times, 1000 * Number(bytes.toString('latin1', bytes.lastIndexOf(SPACE, end), end)));
    reading.answers += 1;
    reading.failedAnswers += Number(digit === 5);
  }
  return start;
}
