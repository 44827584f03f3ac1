// What a dump may come wrapped in: gzip, the tar of Dokku's backups, and a byte order mark.
import { createReadStream } from 'node:fs';
import { pipeline } from 'node:stream';
import { createGunzip } from 'node:zlib';
import { tarEntries } from '../../host/tar.ts';
import { BerthError } from '../../lib/errors.ts';
import { endsOf } from './dump-files.ts';

const TAR_MAGIC_AT = 257;

/** The file's content without its outermost wrapper. Undefined if it has none. */
export async function unwrapped(path: string): Promise<AsyncIterable<Buffer> | undefined> {
  const { head } = await endsOf(path);
  if (/^(?:\xff\xfe|\xfe\xff)/.test(head))
    throw new BerthError(
      'The dump is UTF-16, as the > of PowerShell writes it, which damages what is not plain text.',
      { advice: 'Make it again with the option that names a file, or from another shell.' },
    );
  if (head.startsWith('\xef\xbb\xbf')) return createReadStream(path, { start: 3 });
  if (head.startsWith('\x1f\x8b')) return gunzipped(path);
  return head.startsWith('ustar', TAR_MAGIC_AT) ? dokkusExport(path) : undefined;
}

async function* gunzipped(path: string): AsyncGenerator<Buffer> {
  try {
    yield* pipeline(createReadStream(path), createGunzip(), () => {});
  } catch {
    throw new BerthError('The gzip file is damaged or cut short.', { advice: 'Send the whole file.' });
  }
}

async function* dokkusExport(path: string): AsyncGenerator<Buffer> {
  try {
    for await (const { name, type, content } of tarEntries(createReadStream(path)))
      if (type === 'file' && /(?:^|\/)backup\/export$/.test(name)) return yield* content;
  } catch {
    throw new BerthError('The tar is damaged or cut short.', { advice: 'Send the whole file.' });
  }
  throw new BerthError(
    "That is a tar without backup/export, which is where Dokku's backups have their dump.",
    {
      advice:
        "Send the dump itself. For PostgreSQL, make it with --format custom, and not with tar's or a directory's format.",
    },
  );
}
