import type { IncomingMessage, ServerResponse } from 'node:http';
import { addAbortSignal, Readable } from 'node:stream';
import { createGunzip } from 'node:zlib';
import { countStreamed } from '../host/garbage.ts';
import { describeBytes, describeDuration } from '../lib/amounts.ts';
import { unlessAborted, withDeadline } from '../lib/cancellation.ts';
import { BerthError, type ErrorDetails } from '../lib/errors.ts';
import { LIMITS } from '../model/limits.ts';
import type { Origin } from '../proxy/origin.ts';
import type { Page } from '../proxy/pages.ts';

/** One request to berth.<domain>. */
export interface Exchange {
  request: IncomingMessage;
  response: ServerResponse;
  origin: Origin;
  /** As it was sent: not decoded, and with any dots left in. */
  path: string;
  query: URLSearchParams;
  /** Aborts when the client leaves or the daemon stops. */
  signal: AbortSignal;
}

/** Resolves to the answer, unless it has sent one itself. */
export type Handler = (exchange: Exchange) => Promise<Page | undefined>;

export class Refusal extends BerthError {
  constructor(
    readonly status: number,
    message: string,
    details: ErrorDetails = {},
    readonly headers: Record<string, string> = {},
  ) {
    super(message, details);
  }
}

export function requireMethod({ request }: Exchange, method: string): void {
  if (request.method !== method)
    throw new Refusal(405, `This address takes only ${method}.`, {}, { Allow: method });
}

/** Decompressed. The limit holds both for what is sent and for what it unpacks to. */
export async function* bodyOf({ request, signal }: Exchange, limit: number): AsyncGenerator<Buffer> {
  const tooLarge = new Refusal(413, `The request is over the limit of ${describeBytes(limit)}.`);
  const encoding = request.headers['content-encoding'] ?? 'identity';
  if (!['identity', 'gzip', 'x-gzip'].includes(encoding))
    throw new Refusal(415, 'The request is compressed with something other than gzip.');
  if (Number(request.headers['content-length']) > limit) throw tooLarge;
  async function* bounded(chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
    let size = 0;
    for await (const chunk of chunks) {
      size += chunk.length;
      if (size > limit) throw tooLarge;
      countStreamed(chunk);
      yield chunk;
    }
  }
  const sent = bounded(arriving(request, signal));
  try {
    yield* encoding === 'identity'
      ? sent
      : bounded(addAbortSignal(signal, Readable.from(sent).compose(createGunzip())));
  } catch (error) {
    throw error instanceof BerthError
      ? error
      : new Refusal(400, 'The request is cut off, or is not the gzip that it says it is.');
  }
}

/** Leaves the request open when it stops, so that a refusal can still be sent. */
async function* arriving(request: IncomingMessage, signal: AbortSignal): AsyncGenerator<Buffer> {
  const ms = LIMITS.push.silenceMs;
  const late = (): Error =>
    new Refusal(
      408,
      `Nothing more of the request came for ${describeDuration(ms)}.`,
      {},
      { Connection: 'close' },
    );
  const chunks = request.iterator({ destroyOnReturn: false });
  for (;;) {
    const { done, value } = await withDeadline({ ms, late, signal }, (inner) =>
      unlessAborted(chunks.next(), inner),
    );
    if (done) return;
    yield value;
  }
}
