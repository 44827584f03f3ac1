import type { Readable } from 'node:stream';
import type { Entry, ZipFile } from 'yauzl';
import { loadPackage } from './packages.ts';

export interface ZipEntry {
  name: string;
  /** As the archive claims. Reading fails if there turns out to be more. */
  size: number;
  /** Unix type and permission bits, or 0 from a system that has none. */
  mode: number;
  open(): Promise<Readable>;
}

export interface Zip {
  bytes: number;
  entries(): AsyncIterable<ZipEntry>;
  close(): void;
}

/** Takes a path or the bytes. Rejects if it is not a whole zip. An entry with an absolute name or `..` fails the listing. */
export async function openZip(source: string | Buffer): Promise<Zip> {
  const yauzl = loadPackage('yauzl');
  const zip = await new Promise<ZipFile>((resolve, reject) => {
    const options = { lazyEntries: true, autoClose: false };
    const settle = (error: Error | null, opened: ZipFile): void => (error ? reject(error) : resolve(opened));
    if (typeof source === 'string') yauzl.open(source, options, settle);
    else yauzl.fromBuffer(source, options, settle);
  });
  zip.on('error', () => {});
  return { bytes: zip.fileSize, entries: () => entriesOf(zip), close: () => zip.close() };
}

async function* entriesOf(zip: ZipFile): AsyncGenerator<ZipEntry> {
  for (let entry = await nextEntry(zip); entry; entry = await nextEntry(zip)) yield describe(zip, entry);
}

function nextEntry(zip: ZipFile): Promise<Entry | undefined> {
  return new Promise((resolve, reject) => {
    const settle = (result?: Entry | Error): void => {
      zip.off('entry', settle).off('end', settle).off('error', settle);
      if (result instanceof Error) reject(result);
      else resolve(result);
    };
    zip.on('entry', settle).on('end', settle).on('error', settle).readEntry();
  });
}

function describe(zip: ZipFile, entry: Entry): ZipEntry {
  return {
    name: entry.fileName,
    size: entry.uncompressedSize,
    mode: entry.externalFileAttributes >>> 16,
    open: () =>
      new Promise((resolve, reject) => {
        zip.openReadStream(entry, (error, stream) => (error ? reject(error) : resolve(stream)));
      }),
  };
}
