import { createHash, type Hash } from 'node:crypto';
import { appendFile } from 'node:fs/promises';
import { join } from 'node:path';
import { pipeline, Readable } from 'node:stream';
import { createGunzip } from 'node:zlib';
import { countStreamed } from '../../host/garbage.ts';
import { streamedTar, tarEntries } from '../../host/tar.ts';
import { MIB } from '../../lib/amounts.ts';
import { BerthError, codeOf } from '../../lib/errors.ts';
import { readAll } from '../../lib/streams.ts';
import { LIMITS } from '../../model/limits.ts';

// A tar entry has its size in front, and a stream's is not known, so each member comes in numbered pieces.
const PIECE_BYTES = 4 * MIB;
const CHECKSUMS = 'SHA256SUMS';

const MEMBERS = ['about.json', 'berth.db', 'files.tar', 'storage.tar', 'images.tar'] as const;
export type Member = (typeof MEMBERS)[number];

/** The checksums come last, so an archive that is cut short lacks them. */
export function packBackup(
  members: Record<Member, () => AsyncIterable<Buffer> | Iterable<Buffer>>,
): AsyncIterable<Buffer> {
  async function* files(): AsyncGenerator<[string, Buffer]> {
    const sums: string[] = [];
    for (const member of MEMBERS) {
      const hash = createHash('sha256');
      let count = 0;
      for await (const piece of inPieces(members[member]())) {
        hash.update(piece);
        yield [`${member}.${String(count++).padStart(7, '0')}`, piece];
      }
      sums.push(`${hash.digest('hex')}  ${member}\n`);
    }
    yield [CHECKSUMS, Buffer.from(sums.join(''))];
  }
  return streamedTar(files());
}

/** Writes each member to `directory`, and rejects unless all are whole. `check` may refuse each piece. */
export async function unpackBackup(
  archive: AsyncIterable<Buffer>,
  directory: string,
  check: () => Promise<void>,
): Promise<void> {
  const hashes = new Map<string, Hash>();
  let sums: string | undefined;
  try {
    for await (const { name, content } of tarEntries(gunzippedIfNeeded(archive))) {
      const member = MEMBERS.find((each) => name.replace(/\.\d{7}$/, '') === each);
      if (!member && name !== CHECKSUMS) throw new Error('it holds other files');
      const bytes = await readAll(
        content,
        member ? 2 * PIECE_BYTES : LIMITS.keyFileBytes,
        'A piece of the backup',
      );
      countStreamed(bytes);
      if (!member) sums = String(bytes);
      else {
        hashes.set(member, (hashes.get(member) ?? createHash('sha256')).update(bytes));
        await check();
        await appendFile(join(directory, member), bytes, { mode: 0o600 });
      }
    }
  } catch (error) {
    if (error instanceof BerthError || codeOf(error) === 'ENOSPC') throw error;
    throw damaged(hashes.size === 0 ? 'That is not a backup of Berth' : 'The backup is damaged or cut short');
  }
  if (sums === undefined)
    throw damaged(hashes.size === 0 ? 'No backup came on standard input' : 'The backup is cut short');
  for (const member of MEMBERS)
    if (!sums.includes(`${hashes.get(member)?.digest('hex')}  ${member}\n`))
      throw damaged(`The backup is damaged: ${member} does not match its checksum`);
}

function damaged(what: string): BerthError {
  return new BerthError(`${what}. Nothing was changed.`, {
    advice: 'Send the whole file that backup:create wrote, or an earlier one.',
  });
}

/** At least one, though it may be empty. */
async function* inPieces(chunks: AsyncIterable<Buffer> | Iterable<Buffer>): AsyncGenerator<Buffer> {
  let pending = [] as Buffer[];
  let bytes = 0;
  for await (const chunk of chunks) {
    pending.push(chunk);
    bytes += chunk.length;
    countStreamed(chunk);
    if (bytes < PIECE_BYTES) continue;
    yield Buffer.concat(pending);
    [pending, bytes] = [[], 0];
  }
  yield Buffer.concat(pending);
}

async function* gunzippedIfNeeded(chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  const reader = chunks[Symbol.asyncIterator]();
  const first = await reader.next();
  if (first.done) return;
  async function* all(): AsyncGenerator<Buffer> {
    for (let next = first; !next.done; next = await reader.next()) yield next.value;
  }
  yield* first.value[0] === 0x1f ? pipeline(Readable.from(all()), createGunzip(), () => {}) : all();
}
