import type { ServerChannel } from 'ssh2';
import { written } from '../../host/sockets.ts';
import { unlessAborted } from '../../lib/cancellation.ts';
import type { StreamName } from '../../model/output.ts';

const FORGOTTEN_CHUNKS = {
  _chunk: undefined,
  _chunkcb: undefined,
  _chunkErr: undefined,
  _chunkcbErr: undefined,
};

/** Both of a channel's streams through one queue, which ssh2 needs in order to deliver them whole. */
export class ChannelWriter {
  private queue: Promise<void> = Promise.resolve();

  /** `closed` aborts when the client has gone; a write would then never call back. */
  constructor(
    private readonly channel: ServerChannel,
    private readonly closed: AbortSignal,
  ) {
    channel.on('error', () => {});
    channel.stderr.on('error', () => {});
  }

  write(stream: StreamName, data: string | Uint8Array): Promise<void> {
    this.queue = this.queue.then(async () => {
      if (this.closed.aborted || data.length === 0) return;
      const target = stream === 'stdout' ? this.channel : this.channel.stderr;
      await unlessAborted(written(target, data), this.closed).catch(() => {});
      // ssh2 keeps a chunk that once waited for window space, and sends it again when the other stream waits.
      // These fields are private, hence the exact version in package.json.
      Object.assign(this.channel, FORGOTTEN_CHUNKS);
    });
    return this.queue;
  }

  /** The status has to follow all output and precede the end, or the client exits 255. */
  async finish(exitCode: number): Promise<void> {
    await this.queue;
    if (this.closed.aborted) return;
    this.channel.exit(exitCode);
    this.channel.end();
    // ssh2 frees a channel only once its input has been read.
    this.channel.unpipe().resume();
  }
}
