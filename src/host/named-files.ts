import { createReadStream } from 'node:fs';
import { BerthError, codeOf, messageOf } from '../lib/errors.ts';
import { readAll } from '../lib/streams.ts';

/** Reads a file that an administrator named. */
export async function readNamedFile(path: string, limit: number): Promise<Buffer> {
  try {
    return await readAll(createReadStream(path), limit, path);
  } catch (error) {
    if (error instanceof BerthError) throw error;
    const why = codeOf(error) === 'ENOENT' ? 'there is no such file' : messageOf(error);
    throw new BerthError(`Cannot read ${path}: ${why}.`, { advice: 'Check the path and try again.' });
  }
}
