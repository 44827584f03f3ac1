import {
  appendFileSync,
  constants,
  mkdirSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  truncateSync,
  writeFileSync,
} from 'node:fs';
import { open } from 'node:fs/promises';
import { join } from 'node:path';
import { KIB } from '../lib/amounts.ts';
import { ignoreMissing } from '../lib/errors.ts';

const NEWLINE = 0x0a;
const READ_BYTES = 512 * KIB;
// The oldest lines are dropped a whole segment at a time.
const SEGMENTS = 14;
const MARKS = 'marks.json';

export interface Retention {
  bytes: number;
  ms: number;
}

/** A file named `<start>-<madeAt>.log`. */
interface Segment {
  start: number;
  madeAt: number;
}

interface Marks {
  /** By container, the time of its last line that is here. */
  copiedTo: Record<string, string>;
  /** By drain, the position that it has got to. */
  sentTo: Record<string, number>;
}

/** Whole lines, and the position after them. The bytes are good only until the next chunk is asked for. */
export interface Chunk {
  bytes: Buffer;
  end: number;
}

/** One app's log: text that only grows at its end, kept in a folder of segments. A position counts every byte ever written. */
export class LogFile {
  end = 0;
  readonly marks: Marks = { copiedTo: {}, sentTo: {} };
  private readonly segments: Segment[];
  /** The last segment may end in half a line after a crash, so nothing more is added to that one. */
  private mayAppend = false;
  private marksBytes = 0;

  constructor(
    private readonly folder: string,
    private readonly retention: () => Retention,
  ) {
    this.segments = (unlessMissing(() => readdirSync(folder)) ?? []).sort().flatMap((name) => {
      const [, start, madeAt] = /^(\d+)-(\d+)\.log$/.exec(name) ?? [];
      return start ? { start: Number(start), madeAt: Number(madeAt) } : [];
    });
    const last = this.segments.at(-1);
    if (last) this.end = last.start + statSync(this.pathOf(last)).size;
    const marks = unlessMissing(() => readFileSync(join(folder, MARKS), 'utf8')) ?? '';
    this.marksBytes = marks.length;
    try {
      Object.assign(this.marks, JSON.parse(marks));
    } catch {
      // It is new, or a power cut has damaged it. At worst some lines come twice.
    }
    for (const [drain, position] of Object.entries(this.marks.sentTo))
      this.marks.sentTo[drain] = Math.min(position, this.end);
  }

  /** The position of the oldest line that is kept. */
  get start(): number {
    return this.segments[0]?.start ?? this.end;
  }

  /** The lines before this position were all written before that time. */
  positionAt(ms: number): number {
    return this.segments.findLast(({ madeAt }) => madeAt < ms)?.start ?? this.start;
  }

  append(lines: string): void {
    const retention = this.retention();
    const { start = 0, madeAt = 0 } = this.segments.at(-1) ?? {};
    const isFull =
      this.end - start > retention.bytes / SEGMENTS || Date.now() - madeAt > retention.ms / SEGMENTS;
    try {
      if (isFull || !this.mayAppend) this.beginSegment();
      appendFileSync(this.pathOf(this.segments.at(-1) as Segment), lines);
      this.end += Buffer.byteLength(lines);
    } catch (error) {
      // The caller tries all of these lines again, so those that did fit must go.
      const last = this.segments.at(-1);
      if (last && this.mayAppend) unlessMissing(() => truncateSync(this.pathOf(last), this.end - last.start));
      this.mayAppend = false;
      throw error;
    }
    while (this.end - this.start > retention.bytes && this.segments.length > 1) this.dropOldest();
  }

  /** Written over the old ones, since ext4 goes to the disk for a file that is emptied or replaced. */
  saveMarks(): void {
    const json = JSON.stringify(this.marks).padEnd(this.marksBytes);
    if (this.marksBytes === 0) mkdirSync(this.folder, { recursive: true, mode: 0o700 });
    writeFileSync(join(this.folder, MARKS), json, {
      flag: (constants.O_WRONLY | constants.O_CREAT) as never,
    });
    this.marksBytes = json.length;
  }

  prune(): void {
    const { bytes, ms } = this.retention();
    const isOld = (segment: Segment): boolean =>
      Date.now() - segment.madeAt > ms &&
      Date.now() - (statSync(this.pathOf(segment), { throwIfNoEntry: false })?.mtimeMs ?? 0) > ms;
    while (this.start < this.end && (this.end - this.start > bytes || isOld(this.segments[0] as Segment))) {
      // An empty one carries the position on.
      if (this.segments.length === 1) this.beginSegment();
      this.dropOldest();
    }
  }

  /** What has been dropped meanwhile is passed over. `from` and `to` have to be at the start of a line. */
  async *read(from: number, to: number): AsyncGenerator<Chunk> {
    let buffer: Buffer = Buffer.allocUnsafe(Math.min(READ_BYTES, Math.max(0, to - from)));
    for (const [segment, last] of this.spans(from, to)) {
      const file = await open(this.pathOf(segment)).catch(ignoreMissing);
      try {
        for (let at = Math.max(from, segment.start); file && at < last; ) {
          const wanted = Math.min(buffer.length, last - at);
          const { bytesRead } = await file.read(buffer, 0, wanted, at - segment.start);
          const whole = buffer.subarray(0, bytesRead).lastIndexOf(NEWLINE) + 1;
          if (whole === 0 && bytesRead < buffer.length) break;
          at += whole;
          if (whole > 0) yield { bytes: buffer.subarray(0, whole), end: at };
          else buffer = Buffer.allocUnsafe(2 * buffer.length);
        }
      } finally {
        await file?.close();
      }
    }
  }

  /** The same lines, with the last chunk first. */
  async *readBackwards(from: number, to: number): AsyncGenerator<Chunk> {
    let buffer: Buffer = Buffer.allocUnsafe(Math.min(READ_BYTES, Math.max(0, to - from)));
    for (const [segment, last] of this.spans(from, to).reverse()) {
      const file = await open(this.pathOf(segment)).catch(ignoreMissing);
      const first = Math.max(from, segment.start);
      try {
        for (let end = last; file && end > first; ) {
          const at = Math.max(first, end - buffer.length);
          const { bytesRead } = await file.read(buffer, 0, end - at, at - segment.start);
          const bytes = buffer.subarray(0, bytesRead);
          const begin = at === first ? 0 : bytes.indexOf(NEWLINE) + 1;
          if (at > first && (begin === 0 || begin === end - at)) {
            buffer = Buffer.allocUnsafe(2 * buffer.length);
            continue;
          }
          const whole = bytes.lastIndexOf(NEWLINE) + 1;
          yield { bytes: bytes.subarray(begin, whole), end: at + whole };
          end = at + begin;
        }
      } finally {
        await file?.close();
      }
    }
  }

  /** Each segment that has some of that range, with where its part ends. */
  private spans(from: number, to: number): [Segment, number][] {
    return this.segments
      .map((segment, at): [Segment, number] => [
        segment,
        Math.min(to, this.segments[at + 1]?.start ?? this.end),
      ])
      .filter(([{ start }, last]) => Math.max(from, start) < last);
  }

  private beginSegment(): void {
    const segment = { start: this.end, madeAt: Date.now() };
    const last = this.segments.at(-1);
    mkdirSync(this.folder, { recursive: true, mode: 0o700 });
    writeFileSync(this.pathOf(segment), '');
    if (last?.start === this.end) {
      this.segments.pop();
      if (last.madeAt !== segment.madeAt) rmSync(this.pathOf(last), { force: true });
    }
    this.segments.push(segment);
    this.mayAppend = true;
  }

  private dropOldest(): void {
    rmSync(this.pathOf(this.segments.shift() as Segment), { force: true });
  }

  private pathOf({ start, madeAt }: Segment): string {
    return join(this.folder, `${String(start).padStart(15, '0')}-${madeAt}.log`);
  }
}

function unlessMissing<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch (error) {
    return ignoreMissing(error);
  }
}
