export const EXIT = { failure: 1, unknownFlag: 2, noSuchApp: 20, cancelled: 130 } as const;

export interface ErrorDetails {
  /** What to do next. With `command`, the words that lead up to it. */
  advice?: string;
  /** A Berth command to type next. It is printed the way this caller would have to type it. */
  command?: string;
  /** That command opens a shell. */
  needsTerminal?: boolean;
  /** A last line, such as which release is still serving. */
  note?: string;
  /** Something ran before the failure that cannot be undone. */
  hasLeftChanges?: boolean;
  /** The caller has gone, by Ctrl-C or a lost connection. */
  isCallerGone?: boolean;
  /** It was refused for lack of room on the disk, so it may work later. */
  needsRoom?: boolean;
  exitCode?: number;
  /** The caller may not do that. */
  isForbidden?: boolean;
}

/** A failure that a user can act on. Any other error is a bug in Berth. */
export class BerthError extends Error {
  constructor(
    message: string,
    readonly details: ErrorDetails = {},
  ) {
    super(message);
  }

  get exitCode(): number {
    return this.details.exitCode ?? EXIT.failure;
  }

  withNote(note: string): BerthError {
    return new BerthError(this.message, { ...this.details, note });
  }

  /** Puts the app's name into a command that was written without knowing it. */
  aboutApp(app: string): BerthError {
    const { command } = this.details;
    return command
      ? new BerthError(this.message, { ...this.details, command: command.replace('<app>', app) })
      : this;
  }
}

export function cancelled(): BerthError {
  return new BerthError('Cancelled.', { exitCode: EXIT.cancelled, isCallerGone: true });
}

export function cancelledBy(author: string): BerthError {
  return new BerthError(`Cancelled by ${author}.`, { exitCode: EXIT.cancelled });
}

export function isDiskFull(error: unknown): boolean {
  return ['ENOSPC', 'SQLITE_FULL'].includes(codeOf(error) ?? '');
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message.trim() : String(error);
}

export function codeOf(error: unknown): string | undefined {
  return (error as NodeJS.ErrnoException | undefined)?.code;
}

/** For `.catch`, where a file may be gone. */
export function ignoreMissing(error: unknown): undefined {
  if (codeOf(error) === 'ENOENT') return undefined;
  throw error;
}

/** Users' text, made safe and short enough to show inside a message. */
export function shown(text: string): string {
  const short = text.length > 80 ? `${text.slice(0, 80)}...` : text;
  return `"${short.replace(/[\p{Cc}\p{Cf}]/gu, (char) => `\\u{${char.codePointAt(0)?.toString(16)}}`)}"`;
}
