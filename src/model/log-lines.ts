export interface LogLine {
  /** Docker's, with nine digits after the second, so that its order as text is its order in time. */
  time: string;
  dyno: string;
  text: string;
}

/** As `logs` prints it, and as it is kept on the disk. */
export function writtenLine({ time, dyno, text }: LogLine): string {
  return `${time} app[${dyno}]: ${text}\n`;
}

/** Takes it without its line ending. */
export function readLine(written: string): LogLine {
  const open = written.indexOf(' app[');
  const close = written.indexOf(']: ');
  return {
    time: written.slice(0, open),
    dyno: written.slice(open + 5, close),
    text: written.slice(close + 3),
  };
}

export function logTime(ms: number): string {
  return new Date(ms).toISOString().replace('Z', '000000Z');
}

export function byTime(lines: LogLine[]): LogLine[] {
  return lines.sort((a, b) => Number(a.time > b.time) - Number(a.time < b.time));
}
