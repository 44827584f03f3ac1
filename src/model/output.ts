import type { BerthError } from '../lib/errors.ts';
import { Principal } from './principal.ts';

export type StreamName = 'stdout' | 'stderr';

/** Writes arrive in order. The promise never rejects, and only bulk writers need to await it. */
export type Write = (stream: StreamName, data: string | Uint8Array) => Promise<void>;

// With this many lines after it, a warning has scrolled out of sight.
const SCREEN_LINES = 20;

/** What one command has printed, shared by the copies of its output. */
interface History {
  lines: number;
  /** Each with the count of lines when it was last printed. */
  warnings: Map<string, number>;
}

/** Dokku's line prefixes. */
export class Output {
  constructor(
    readonly write: Write,
    /** What this caller types in front of a command: `berth`, or an ssh command line. */
    readonly program: string,
    private readonly quiet = false,
    private readonly copy?: Write,
    private readonly history: History = { lines: 0, warnings: new Map() },
  ) {}

  /** The same output, whose prefixed lines also go to `copy`, even those that --quiet leaves out. */
  copiedTo(copy: Write): Output {
    return new Output(this.write, this.program, this.quiet, copy, this.history);
  }

  /** For a command whose standard output is a file or a value. */
  onStderr(): Output {
    return new Output((_stream, data) => this.write('stderr', data), this.program, this.quiet);
  }

  /** ssh gives a command no terminal unless it is asked to. */
  get programOnTerminal(): string {
    return this.program.replace(/^ssh /, 'ssh -t ');
  }

  header(text: string): void {
    void this.prefixed('stdout', '=====> ', text, this.quiet);
  }

  step(text: string): void {
    void this.prefixed('stdout', '-----> ', text, this.quiet);
  }

  detail(text: string): Promise<void> {
    return this.prefixed('stdout', '       ', text);
  }

  line(text: string): void {
    void this.write('stdout', `${text}\n`);
  }

  json(value: unknown): void {
    this.line(JSON.stringify(value));
  }

  warn(text: string): void {
    void this.prefixed('stderr', ' !     ', text);
    if (this.history.warnings.size < SCREEN_LINES) this.history.warnings.set(text, this.history.lines);
  }

  /** Prints again the warnings that later output has buried. */
  repeatWarnings(): void {
    const { lines, warnings } = this.history;
    const buried = [...warnings].filter(([, at]) => lines - at >= SCREEN_LINES).map(([text]) => text);
    warnings.clear();
    if (buried.length > 0)
      void this.prefixed('stderr', ' !     ', ['From earlier in this deploy:', ...buried].join('\n'));
  }

  error({ message, details: { advice, command, needsTerminal, note } }: BerthError): void {
    const program = needsTerminal ? this.programOnTerminal : this.program;
    this.warn(message);
    if (advice) this.warn(command ? `${advice}: ${program} ${command}` : advice);
    if (note) this.warn(note);
  }

  private async prefixed(stream: StreamName, prefix: string, text: string, isHidden = false): Promise<void> {
    const lines = `${prefix}${text.replaceAll('\n', `\n${prefix}`)}\n`;
    this.history.lines += text.split('\n').length;
    void this.copy?.(stream, lines);
    if (!isHidden) await this.write(stream, lines);
  }
}

/** Makes headers bold, steps' arrows green and warnings yellow. */
export function coloured(write: Write): Write {
  const paint = (text: string): string =>
    text
      .replace(/^=====> .*/gm, '\x1b[1m$&\x1b[0m')
      .replace(/^----->/gm, '\x1b[32m$&\x1b[0m')
      .replace(/^ ! {5}.*/gm, '\x1b[33m$&\x1b[0m');
  return (stream, data) => write(stream, typeof data === 'string' ? paint(data) : data);
}

/** Who asked for some work, where its output goes, and the signal that cancels it. */
export interface Job {
  by: Principal;
  /** What it is, for whoever has to wait for it, such as "a push by ada". */
  purpose: string;
  out: Output;
  signal: AbortSignal;
}

/** The author of what nobody has asked for. */
export const DAEMON = 'berth';

/** For what the daemon does by itself, with nobody to read along. */
export function unattended(signal: AbortSignal, purpose: string): Job {
  return { by: Principal.administrator(DAEMON), purpose, out: new Output(async () => {}, 'berth'), signal };
}

/** The same job, fetching with the rights of whoever chose the source. That may be less than its own, or more. */
export function fetchingFor(chooser: 'administrator' | 'limited', job: Job): Job {
  return { ...job, by: job.by.fetchingFor(chooser) };
}
