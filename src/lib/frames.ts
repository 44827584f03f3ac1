import { MIB } from './amounts.ts';

/** Docker's stream format, which the local socket shares: a type byte, three zeros, a 32-bit length, the data. */
export interface Frame {
  type: number;
  data: Buffer;
}

const HEADER_BYTES = 8;
const LARGEST_FRAME = 8 * MIB;

export function encodeFrame(type: number, data: string | Uint8Array = ''): Buffer {
  const body = typeof data === 'string' ? Buffer.from(data) : data;
  const header = Buffer.alloc(HEADER_BYTES);
  header.writeUInt8(type, 0);
  header.writeUInt32BE(body.length, 4);
  return Buffer.concat([header, body]);
}

/** dockerode's demuxStream ignores backpressure and overflows the stack on many small frames. */
export async function* readFrames(chunks: AsyncIterable<Buffer>): AsyncGenerator<Frame> {
  let pending: Buffer = Buffer.alloc(0);
  for await (const chunk of chunks) {
    pending = pending.length === 0 ? chunk : Buffer.concat([pending, chunk]);
    while (pending.length >= HEADER_BYTES) {
      const length = pending.readUInt32BE(4);
      if (length > LARGEST_FRAME) throw new Error(`a frame of ${length} bytes is too large`);
      if (pending.length < HEADER_BYTES + length) break;
      yield { type: pending.readUInt8(0), data: pending.subarray(HEADER_BYTES, HEADER_BYTES + length) };
      pending = pending.subarray(HEADER_BYTES + length);
    }
  }
}
