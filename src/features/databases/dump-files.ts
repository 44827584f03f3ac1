import { createReadStream } from 'node:fs';
import { open, statfs } from 'node:fs/promises';
import { dirname } from 'node:path';
import { pipeline } from 'node:stream';
import { createGunzip } from 'node:zlib';
import { countStreamed } from '../../host/garbage.ts';
import { KIB, MIB } from '../../lib/amounts.ts';
import { BerthError } from '../../lib/errors.ts';
import type { Ends } from './definition.ts';

const LOOK_EVERY_BYTES = 16 * MIB;
const END_BYTES = KIB;

export type Put = (data: Buffer) => Promise<void>;

/** Stops before the disk is so full that the databases themselves would fail. The file is on disk when this resolves. */
export async function writeDump(
  path: string,
  leastFreeBytes: number,
  fill: (put: Put) => Promise<void>,
): Promise<void> {
  const file = await open(path, 'wx', 0o600);
  let unchecked = LOOK_EVERY_BYTES;
  try {
    await fill(async (data) => {
      if (unchecked >= LOOK_EVERY_BYTES) {
        const { bavail, bsize } = await statfs(dirname(path));
        if (bavail * bsize < leastFreeBytes)
          throw new BerthError(
            `The disk has only ${Math.floor((bavail * bsize) / MIB)} MB free, so the dump was not written.`,
            { advice: 'Free some space, or run', command: 'disk:prune --cache' },
          );
        unchecked = 0;
      }
      unchecked += data.length;
      await file.appendFile(data);
      countStreamed(data);
    });
    await file.sync();
  } finally {
    await file.close();
  }
}

/** The file's content, unpacked if it is gzip, and without a byte order mark. */
export async function* readDump(path: string): AsyncGenerator<Buffer> {
  const { head } = await endsOf(path);
  if (/^(?:\xff\xfe|\xfe\xff)/.test(head))
    throw new BerthError(
      'The dump is UTF-16, as the > of PowerShell writes it, which damages what is not plain text.',
      { advice: 'Make it again with the option that names a file, or from another shell.' },
    );
  const content = createReadStream(path, { start: head.startsWith('\xef\xbb\xbf') ? 3 : 0 });
  if (!head.startsWith('\x1f\x8b')) return yield* content;
  try {
    yield* pipeline(content, createGunzip(), () => {});
  } catch {
    throw new BerthError('The gzip file is damaged or cut short.', { advice: 'Send the whole file.' });
  }
}

export async function endsOf(path: string): Promise<Ends> {
  const file = await open(path);
  try {
    const read = async (position: number): Promise<string> => {
      const { buffer, bytesRead } = await file.read(Buffer.alloc(END_BYTES), { position });
      return buffer.toString('latin1', 0, bytesRead);
    };
    return { head: await read(0), tail: await read(Math.max(0, (await file.stat()).size - END_BYTES)) };
  } finally {
    await file.close();
  }
}
