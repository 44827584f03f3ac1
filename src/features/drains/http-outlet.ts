import { post, Rejection } from '../../fetch/http.ts';
import { KIB } from '../../lib/amounts.ts';
import { splitByBytes } from '../../lib/text.ts';
import type { LogLine } from '../../model/log-lines.ts';
import type { Receiver } from '../receivers/index.ts';
import type { Outlet } from './outlet.ts';

const POST_LINES = 1000;
const TOO_LARGE = 413;
// A server that refuses a line this short refuses everything, as when a quota is used up.
const SHORTEST_SPLIT_BYTES = KIB;

/** POSTs lines as JSON objects. It learns the server's limit on size from the answers. */
export class HttpOutlet implements Outlet {
  /** Half of the last body that the server found too large. */
  private batchBytes = Number.POSITIVE_INFINITY;

  constructor(
    private readonly drain: Receiver,
    private readonly server: string,
  ) {}

  async send(app: string, lines: readonly LogLine[], signal: AbortSignal): Promise<number> {
    const objects = this.batchOf(app, lines);
    const body = objects.join('');
    try {
      await post(this.drain, { body, headers: { 'content-type': 'application/x-ndjson' } }, signal);
      return objects.length;
    } catch (error) {
      const [first] = lines;
      if (!(error instanceof Rejection && error.status === TOO_LARGE) || !first) throw error;
      if (objects.length > 1) {
        this.batchBytes = Buffer.byteLength(body) / 2;
        return this.send(app, lines, signal);
      }
      const bytes = Buffer.byteLength(first.text);
      if (bytes <= SHORTEST_SPLIT_BYTES) {
        // The size was not the cause, so batches need not stay small.
        this.batchBytes = Number.POSITIVE_INFINITY;
        throw error;
      }
      // The 3 bytes let the first half hold a whole character, so that there is no third piece.
      for (const text of splitByBytes(first.text, Math.ceil(bytes / 2) + 3))
        await this.send(app, [{ ...first, text }], signal);
      return 1;
    }
  }

  close(): void {}

  /** The first line, and those after it that fit in the same POST. */
  private batchOf(app: string, lines: readonly LogLine[]): string[] {
    const objects: string[] = [];
    let bytes = 0;
    for (const { time, dyno, text } of lines.slice(0, POST_LINES)) {
      const object = `${JSON.stringify({ time, server: this.server, app, dyno, message: text })}\n`;
      bytes += Buffer.byteLength(object);
      if (objects.length > 0 && bytes > this.batchBytes) break;
      objects.push(object);
    }
    return objects;
  }
}
