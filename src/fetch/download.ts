import { createHash } from 'node:crypto';
import { createWriteStream } from 'node:fs';
import type { IncomingHttpHeaders } from 'node:http';
import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { createGunzip } from 'node:zlib';
import { countStreamed } from '../host/garbage.ts';
import { describeBytes, describeDuration } from '../lib/amounts.ts';
import { withDeadline } from '../lib/cancellation.ts';
import { BerthError, codeOf } from '../lib/errors.ts';
import { readAll } from '../lib/streams.ts';
import { decodeLeniently } from '../lib/text.ts';
import { DIGESTS, type Download, publicUrl, type Validators } from '../model/followed.ts';
import { LIMITS } from '../model/limits.ts';
import { type Remote, type Response, refusal, request } from './http.ts';

type Saved = Omit<Download, 'validators'>;

/** Resolves to undefined, having written nothing, if the server's file is still the `known` one. */
export function download(
  remote: Remote,
  path: string,
  known: Validators | undefined,
  parent: AbortSignal,
): Promise<Download | undefined> {
  return inTime(remote, parent, async (signal) => {
    const response = await requestIfChanged(remote, known, signal);
    if (!response) return undefined;
    if (response.status !== 200) throw refusal(response);
    const validators = validatorsOf(response);
    if (Number(validators.length) > LIMITS.fetch.bytes) throw tooLarge(publicUrl(response.url));
    return { ...(await save(bodyOf(response, signal), path, publicUrl(response.url), signal)), validators };
  });
}

/** Undefined for a 404. */
export function fetchText(remote: Remote, parent: AbortSignal): Promise<string | undefined> {
  return inTime(remote, parent, async (signal) => {
    const response = await request(remote, { signal });
    if (response.status === 404) return undefined;
    if (response.status !== 200) throw refusal(response);
    return decodeLeniently(
      await readAll(bodyOf(response, signal), LIMITS.fetch.textBytes, publicUrl(response.url)),
    );
  });
}

/** Writes a stream to a file, up to the limit for a download. */
export async function save(
  chunks: AsyncIterable<Buffer>,
  path: string,
  what: string,
  signal: AbortSignal,
): Promise<Saved> {
  const hashes = DIGESTS.map((name) => [name, createHash(name)] as const);
  let bytes = 0;
  async function* measured(): AsyncGenerator<Buffer> {
    for await (const chunk of chunks) {
      bytes += chunk.length;
      if (bytes > LIMITS.fetch.bytes) throw tooLarge(what);
      for (const [, hash] of hashes) hash.update(chunk);
      countStreamed(chunk);
      yield chunk;
    }
  }
  await pipeline(Readable.from(measured(), { objectMode: false }), createWriteStream(path), { signal }).catch(
    (error) => {
      signal.throwIfAborted();
      throw error;
    },
  );
  const digests = Object.fromEntries(hashes.map(([name, hash]) => [name, hash.digest('hex')]));
  return { bytes, digests: digests as Saved['digests'] };
}

async function requestIfChanged(
  remote: Remote,
  known: Validators | undefined,
  signal: AbortSignal,
): Promise<Response | undefined> {
  // A "latest" link leads to another file each time, whose date says nothing about the known one.
  const isKnown = (url: URL): boolean => publicUrl(url) === known?.location;
  const conditions = (url: URL): Record<string, string> => {
    if (known?.etag && isKnown(url)) return { 'if-none-match': known.etag };
    return known?.lastModified && isKnown(url) ? { 'if-modified-since': known.lastModified } : {};
  };
  const response = await request(remote, { headersFor: conditions, signal });
  if (!known || !isKnown(response.url)) return response;
  // Some servers ignore conditions, and still show by their headers that it is the same file.
  if (response.status === 200 && known.etag && sameFile(response.message.headers, known)) return undefined;
  if (response.status !== 304) return response;
  if (known.etag) return undefined;
  // By date alone, a server also says 304 of an older file that was put back.
  const head = await request(remote, { method: 'HEAD', signal });
  return head.status !== 200 || sameFile(head.message.headers, known)
    ? undefined
    : request(remote, { signal });
}

function sameFile(headers: IncomingHttpHeaders, { etag, lastModified, length }: Validators): boolean {
  const sameLength = [undefined, length].includes(headers['content-length']);
  return headers.etag === etag && headers['last-modified'] === lastModified && sameLength;
}

function validatorsOf({ url, message: { headers } }: Response): Validators {
  const { etag, 'last-modified': lastModified, 'content-length': length } = headers;
  return {
    location: publicUrl(url),
    ...(etag && { etag }),
    ...(lastModified && { lastModified }),
    ...(length && { length }),
  };
}

async function* bodyOf({ url, message }: Response, signal: AbortSignal): AsyncGenerator<Buffer> {
  const unzip = message.headers['content-encoding'] === 'gzip' ? createGunzip() : undefined;
  if (unzip) pipeline(message, unzip).catch(() => {});
  try {
    yield* unzip ?? message;
  } catch (error) {
    signal.throwIfAborted();
    if (error instanceof BerthError) throw error;
    throw new BerthError(`The download of ${publicUrl(url)} was cut off (${codeOf(error)}).`, {
      advice: 'Try again. If it is still being uploaded, wait for that to end.',
    });
  }
}

/** Every connection that `work` opened is closed when it ends. */
function inTime<T>(
  remote: Remote,
  signal: AbortSignal,
  work: (signal: AbortSignal) => Promise<T>,
): Promise<T> {
  const ms = LIMITS.fetch.totalMs;
  const late = (): Error =>
    new BerthError(`The download of ${publicUrl(remote.url)} was stopped after ${describeDuration(ms)}.`, {
      advice: 'Put the file somewhere faster, and try again.',
    });
  return withDeadline({ ms, late, signal }, work);
}

function tooLarge(what: string): BerthError {
  return new BerthError(`${what} is over the limit of ${describeBytes(LIMITS.fetch.bytes)}.`, {
    advice: 'Check that it is the file you meant. Something larger can be deployed as an image with',
    command: 'git:from-image <app> <image>',
  });
}
