import { countStreamed } from '../../host/garbage.ts';
import { millisecondsIn } from '../../lib/amounts.ts';
import { BerthError, shown } from '../../lib/errors.ts';
import { byTime, type LogLine, logTime, readLine } from '../../model/log-lines.ts';
import type { Chunk, LogFile } from '../../store/log-file.ts';

const NEWLINE = 0x0a;

export interface LogQuery {
  /** A process type or a dyno's name. */
  only?: string | undefined;
  since?: string | undefined;
  until?: string | undefined;
  /** Plain text, so that no search can keep the daemon busy. */
  text?: string | undefined;
  ignoresCase?: boolean;
}

type Found = LogLine & { position: number };

/** The matching lines between two positions, a batch at a time. Within a batch they are in order of time. */
export async function* search(
  file: LogFile,
  query: LogQuery,
  from: number,
  to: number,
): AsyncGenerator<LogLine[]> {
  for await (const chunk of file.read(Math.max(from, startOf(file, query)), to))
    yield byTime(linesIn(chunk, query));
}

/**
 * Each dyno's last `count` matching lines before `to`. With no text to find, once one dyno has enough, older lines are searched only for the
 * dynos met so far and those `expected`, so a quiet worker is found without parsing all of a busy web dyno's lines.
 */
export async function* tail(
  file: LogFile,
  query: LogQuery,
  { count, expected, to }: { count: number; expected: readonly string[]; to: number },
): AsyncGenerator<LogLine[]> {
  const tails = new Map(
    expected.filter((dyno) => isOf(dyno, query)).map((dyno) => [dyno, { count: 0, from: to }]),
  );
  for await (const chunk of file.readBackwards(count > 0 ? startOf(file, query) : to, to)) {
    const short = [...tails].flatMap(([dyno, found]) => (found.count < count ? dyno : []));
    if (!query.text && tails.size > 0 && short.length === 0) break;
    for (const { dyno, position } of linesIn(
      chunk,
      query,
      short.length < tails.size ? short : undefined,
    ).reverse()) {
      const known = tails.get(dyno)?.count ?? 0;
      if (known < count) tails.set(dyno, { count: known + 1, from: position });
    }
  }
  for await (const chunk of file.read(Math.min(...[...tails.values()].map(({ from }) => from)), to)) {
    const begun = [...tails].flatMap(([dyno, { from }]) => (from < chunk.end ? dyno : []));
    yield byTime(
      linesIn(chunk, query, begun).filter(({ dyno, position }) => position >= (tails.get(dyno)?.from ?? to)),
    );
  }
}

/** For a message: the last few lines of a dyno, or of all. */
export async function lastLines(file: LogFile, only: string | undefined, count: number): Promise<LogLine[]> {
  const lines: LogLine[] = [];
  for await (const batch of tail(file, { only }, { count, expected: [], to: file.end })) lines.push(...batch);
  return lines.slice(-count);
}

/** Such as 30m, which is that long ago, or a date with or without a time. With no zone it is UTC, as the lines are. */
export function parseMoment(typed: string, now: number): string {
  const text = typed.trim().toUpperCase();
  const agoMs = /\D$/.test(text) ? millisecondsIn(text) : undefined;
  if (agoMs !== undefined) return logTime(Math.max(0, now - agoMs));
  const [, date = '', clock = '00:00', fraction = '', zone = 'Z'] =
    /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d(?::\d\d)?)(?:\.(\d{1,9}))?)? ?(Z|[+-]\d\d:?\d\d)?$/.exec(text) ?? [];
  const ms = Date.parse(`${date}T${clock}${zone}`);
  // Date.parse takes 30 February for a day in March.
  if (!Number.isNaN(ms) && new Date(date).toISOString().startsWith(date) && /^\d{4}-/.test(logTime(ms)))
    return logTime(ms).replace(/\d{9}/, fraction.padEnd(9, '0'));
  throw new BerthError(`${shown(typed)} is not a time.`, {
    advice: 'Say how long ago, as in 30m, 2h or 7d, or give a time in UTC, as in 2030-01-31T14:00.',
  });
}

function startOf(file: LogFile, { since }: LogQuery): number {
  return since ? file.positionAt(Date.parse(since)) : file.start;
}

function isOf(dyno: string, { only }: LogQuery): boolean {
  return only === undefined || dyno === only || dyno.startsWith(`${only}.`);
}

/** In the order of the file. Only lines that may match are decoded, and `dynos` narrows those down if the query cannot. */
function linesIn({ bytes, end }: Chunk, query: LogQuery, dynos?: readonly string[]): Found[] {
  const { only, since, until, text, ignoresCase } = query;
  const folded = ignoresCase ? text?.toLowerCase() : undefined;
  const needles = text ? [text] : (dynos?.map((dyno) => ` app[${dyno}]: `) ?? [only ? ` app[${only}` : '\n']);
  const starts = folded
    ? startsIgnoringCase(bytes, folded)
    : needles.flatMap((needle) => startsOfLinesWith(bytes, Buffer.from(needle)));
  const found: Found[] = [];
  for (const start of needles.length > 1 ? [...new Set(starts)].sort((a, b) => a - b) : starts) {
    const line = readLine(bytes.toString('utf8', start, bytes.indexOf(NEWLINE, start))) as Found;
    if ((since && line.time < since) || (until && line.time > until) || !isOf(line.dyno, query)) continue;
    if (text && !(folded ? line.text.toLowerCase().includes(folded) : line.text.includes(text))) continue;
    line.position = end - bytes.length + start;
    found.push(line);
  }
  if (folded || found.length > 0) countStreamed(bytes);
  return found;
}

function startsOfLinesWith(bytes: Buffer, needle: Buffer): number[] {
  const starts: number[] = [];
  for (let at = bytes.indexOf(needle); at !== -1; at = bytes.indexOf(needle, bytes.indexOf(NEWLINE, at) + 1))
    starts.push(at === 0 ? 0 : bytes.lastIndexOf(NEWLINE, at - 1) + 1);
  return starts;
}

/** It looks for the longest stretch of ASCII, since only there is a byte a letter. */
function startsIgnoringCase(bytes: Buffer, text: string): number[] {
  const [stretch] = (text.match(/[ -~]+/g) ?? []).sort((a, b) => b.length - a.length);
  if (!stretch) return startsOfLinesWith(bytes, Buffer.from('\n'));
  const pattern = new RegExp(`${stretch.replace(/[^\w ]/g, '\\$&')}[^\\n]*`, 'gi');
  return [...bytes.toString('latin1').matchAll(pattern)].map(
    ({ index }) => bytes.lastIndexOf(NEWLINE, index) + 1,
  );
}
