import { createReadStream } from 'node:fs';
import { pipeline } from 'node:stream/promises';
import { createGunzip } from 'node:zlib';
import type { ImportedFile } from '../git/import.ts';
import { countStreamed } from '../host/garbage.ts';
import { tarEntries } from '../host/tar.ts';
import { openZip } from '../host/zip.ts';
import { describeBytes, KIB } from '../lib/amounts.ts';
import { BerthError, messageOf, shown } from '../lib/errors.ts';
import { describeFile, sniff } from './file-kind.ts';

const TYPE_BITS = 0o170000;
const SYMLINK = 0o120000;
const LONGEST_PATH = 4 * KIB;
// What a repository or macOS leaves in an archive.
const CLUTTER = /(?:^|\/)(?:\.git|__MACOSX|\._[^/]*|\.DS_Store)(?:\/|$)/i;

export interface ArchiveLimits {
  files: number;
  unpackedBytes: number;
}

type Entry = ImportedFile | { kind: 'directory'; path: string };

/** The files of a tar, tar.gz or zip. They go to git as a stream, so no name in it is ever opened on the host. */
export async function* archiveFiles(path: string, limits: ArchiveLimits): AsyncGenerator<ImportedFile> {
  const kind = await sniff(path);
  if (kind !== 'zip' && kind !== 'gzip' && kind !== 'tar') {
    throw new BerthError(`That is ${describeFile(kind)}, not a tar, tar.gz or zip archive.`, {
      advice: 'Check it with "file", or make one with "git archive HEAD", and try again.',
    });
  }
  let files = 0;
  let bytes = 0;
  for await (const entry of readable(
    kind === 'zip' ? zipFiles(path) : tarFiles(tarBytes(path, kind === 'gzip', limits)),
  )) {
    files += 1;
    bytes += 'size' in entry ? entry.size : 0;
    if (files > limits.files || bytes > limits.unpackedBytes) throw tooLarge(limits);
    const name = safePath(entry.path);
    if (entry.kind === 'directory' || name === '' || CLUTTER.test(name)) continue;
    yield entry.kind === 'copy'
      ? { ...entry, path: name, of: safePath(entry.of) }
      : { ...entry, path: name, content: readable(entry.content) };
  }
}

export function safePath(name: string): string {
  const parts = name.split('/').filter((part) => part !== '' && part !== '.');
  if (!name.startsWith('/') && !parts.includes('..') && !name.includes('\0') && name.length <= LONGEST_PATH)
    return parts.join('/');
  throw new BerthError(`The archive holds ${shown(name)}, which is not a path inside it.`, {
    advice: 'Make it from within the directory, as in "tar -C <directory> -czf app.tar.gz .", and try again.',
  });
}

async function* tarFiles(bytes: AsyncIterable<Buffer>): AsyncGenerator<Entry> {
  for await (const { name, type, size, mode, target, content } of tarEntries(bytes)) {
    if (type === 'directory') yield { kind: 'directory', path: name };
    else if (type === 'link') yield { kind: 'copy', path: name, of: target };
    else if (type === 'symlink')
      yield { kind: 'symlink', path: name, size: Buffer.byteLength(target), content: [Buffer.from(target)] };
    else if (type === 'file' || type === 'contiguous-file')
      yield { kind: mode & 0o100 ? 'executable' : 'file', path: name, size, content };
    else {
      throw new BerthError(
        `The archive holds ${shown(name)}, which is not a plain file, a directory or a link.`,
        {
          advice: 'Leave it out, and try again.',
        },
      );
    }
  }
}

/** Counted as they come, since padding and headers can be blown up as well as files. */
async function* tarBytes(path: string, isGzipped: boolean, limits: ArchiveLimits): AsyncGenerator<Buffer> {
  const file = createReadStream(path);
  const unzip = isGzipped ? createGunzip() : undefined;
  if (unzip) pipeline(file, unzip).catch(() => {});
  let bytes = 0;
  for await (const chunk of unzip ?? file) {
    bytes += chunk.length;
    if (bytes > limits.unpackedBytes + (limits.files + 10) * 2 * KIB) throw tooLarge(limits);
    countStreamed(chunk);
    yield chunk;
  }
}

async function* zipFiles(path: string): AsyncGenerator<Entry> {
  const zip = await openZip(path);
  try {
    for await (const { name, size, mode, open } of zip.entries()) {
      const kind = (mode & TYPE_BITS) === SYMLINK ? 'symlink' : mode & 0o100 ? 'executable' : 'file';
      const content = (async function* (): AsyncGenerator<Buffer> {
        for await (const chunk of await open()) {
          countStreamed(chunk);
          yield chunk;
        }
      })();
      yield name.endsWith('/') ? { kind: 'directory', path: name } : { kind, path: name, size, content };
    }
  } finally {
    zip.close();
  }
}

/** Puts the libraries' errors in Berth's terms. */
async function* readable<T>(items: AsyncIterable<T> | Iterable<T>): AsyncGenerator<T> {
  try {
    yield* items;
  } catch (error) {
    if (error instanceof BerthError) throw error;
    throw new BerthError(`The archive cannot be read: ${shown(messageOf(error))}`, {
      advice: 'Check it with "tar -tf" or "unzip -t", and send it again. Over ssh, send it without -t.',
    });
  }
}

function tooLarge({ files, unpackedBytes }: ArchiveLimits): BerthError {
  return new BerthError(`The archive holds more than ${files} files or ${describeBytes(unpackedBytes)}.`, {
    advice: 'Leave out generated files such as node_modules, and try again.',
  });
}
