import { buffer } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import { loadPackage } from './packages.ts';

export interface TarEntry {
  name: string;
  /** `link` is a hard link. */
  type: string;
  size: number;
  mode: number;
  modifiedAt: number;
  /** What a link points at. */
  target: string;
  /** Read it before asking for the next entry, or not at all. */
  content: AsyncIterable<Buffer>;
}

/** Throws if the archive is damaged or cut short. Nothing is written to disk. */
export async function* tarEntries(bytes: AsyncIterable<Buffer>): AsyncGenerator<TarEntry> {
  const extract = loadPackage('tar-stream').extract();
  // A failure on either side surfaces in the loop.
  pipeline(bytes, extract).catch((error) => extract.destroy(error));
  for await (const entry of extract) {
    const { name, type, size = 0, mode = 0, mtime, linkname } = entry.header;
    yield {
      name,
      type: type ?? 'unknown',
      size,
      mode,
      modifiedAt: Number(mtime),
      target: linkname ?? '',
      content: entry as AsyncIterable<Buffer>,
    };
    entry.resume();
  }
}

/** Small files that only their owner can read. */
export async function tarOf(files: Iterable<[name: string, content: string]>): Promise<Buffer> {
  const pack = loadPackage('tar-stream').pack();
  for (const [name, content] of files) pack.entry({ name, mode: 0o600 }, content);
  pack.finalize();
  return buffer(pack as AsyncIterable<Buffer>);
}

/** The same for files that are too many to hold at once. */
export async function* streamedTar(
  files: AsyncIterable<[name: string, content: Buffer]>,
): AsyncGenerator<Buffer> {
  const pack = loadPackage('tar-stream').pack();
  const closed = new Promise<void>((resolve) => pack.once('close', resolve));
  const fill = async (): Promise<void> => {
    for await (const [name, content] of files) {
      if (pack.destroyed) return;
      await Promise.race([
        closed,
        new Promise((resolve) => pack.entry({ name, mode: 0o600 }, content, resolve).on('error', () => {})),
      ]);
    }
    pack.finalize();
  };
  fill().catch((error) => pack.destroy(error));
  yield* pack as AsyncIterable<Buffer>;
}
