import type { LogLine } from '../../model/log-lines.ts';

/** One way of sending lines. After a failure it is closed, and used again. */
export interface Outlet {
  /** Sends the first line, and as many more as go with it. Resolves to how many were sent. */
  send(app: string, lines: readonly LogLine[], signal: AbortSignal): Promise<number>;
  close(): void;
}
