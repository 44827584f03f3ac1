import { randomUUID } from 'node:crypto';
import { type FileHandle, open, statfs, unlink } from 'node:fs/promises';
import type { IncomingMessage } from 'node:http';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { countStreamed } from '../host/garbage.ts';
import { KIB } from '../lib/amounts.ts';
import { LIMITS } from '../model/limits.ts';

const IN_MEMORY_BYTES = 64 * KIB;

/** Takes an upload from the client before the app sees any of it, so that a slow client holds none of the app's workers. */
export class Spool {
  private bytesOnDisk = 0;

  constructor(
    private readonly directory: string,
    private readonly mostBytes: number = LIMITS.http.spoolBytes,
  ) {}

  /**
   * Resolves to the body, or to undefined once it is over `maxBytes`. A whole body is given a Content-Length. When the
   * room on disk runs out, the rest is passed on as it comes. All is let go when `client` closes.
   */
  async take(
    request: IncomingMessage,
    client: NodeJS.EventEmitter,
    maxBytes: number,
  ): Promise<Readable | undefined> {
    const chunks = request.iterator({ destroyOnReturn: false }) as AsyncIterableIterator<Buffer>;
    const silence = setTimeout(() => request.destroy(), LIMITS.http.spoolSilenceMs);
    let file: Promise<FileHandle | undefined> | undefined;
    let pending: Buffer[] = [];
    let bytes = 0;
    let written = 0;
    let reserved = 0;
    let isWhole = false;
    let isClosed = false;
    client.once('close', () => {
      isClosed = true;
      this.bytesOnDisk -= reserved;
      void file?.then((handle) => handle?.close()).catch(() => {});
    });
    const flush = async (): Promise<boolean> => {
      const size = bytes - written;
      if (isClosed || this.bytesOnDisk + size > this.mostBytes) return false;
      this.bytesOnDisk += size;
      reserved += size;
      file ??= this.newFile();
      const result = await (await file)?.writev(pending, written).catch(() => undefined);
      if (result?.bytesWritten !== size) return false;
      [pending, written] = [[], bytes];
      return true;
    };
    try {
      while (bytes - written < IN_MEMORY_BYTES || (await flush())) {
        const { done, value } = await chunks.next();
        isWhole = done === true;
        if (isWhole) break;
        silence.refresh();
        countStreamed(value);
        pending.push(value);
        bytes += value.length;
        if (bytes > maxBytes) {
          await chunks.return?.();
          return undefined;
        }
      }
    } finally {
      clearTimeout(silence);
    }
    if (isWhole) {
      delete request.headers['transfer-encoding'];
      request.headers['content-length'] = String(bytes);
    }
    const stored = written > 0 ? await file : undefined;
    async function* body(): AsyncGenerator<Buffer> {
      if (stored) yield* stored.createReadStream({ start: 0, end: written - 1, autoClose: false });
      yield* pending;
      if (!isWhole) yield* chunks;
    }
    return Readable.from(body(), { objectMode: false }).on('error', () => request.destroy());
  }

  /** It has no name, so nothing is left of it after a crash. Undefined if the disk cannot spare the room. */
  private async newFile(): Promise<FileHandle | undefined> {
    try {
      const { bavail, bsize } = await statfs(this.directory);
      if (bavail * bsize < 2 * this.mostBytes) return undefined;
      const path = join(this.directory, `upload-${randomUUID()}`);
      const file = await open(path, 'wx+', 0o600);
      await unlink(path).catch(() => {});
      return file;
    } catch {
      return undefined;
    }
  }
}
