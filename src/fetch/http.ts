import type { LookupAddress } from 'node:dns';
import { once } from 'node:events';
import type { IncomingMessage } from 'node:http';
import type { LookupFunction } from 'node:net';
import { publicAddressOf } from '../host/public-hosts.ts';
import { berthVersion } from '../host/version.ts';
import { describeDuration, KIB, SECOND } from '../lib/amounts.ts';
import { unlessAborted, withDeadline } from '../lib/cancellation.ts';
import { dig, jsonIn } from '../lib/data.ts';
import { BerthError, codeOf, type ErrorDetails, messageOf, shown } from '../lib/errors.ts';
import { readAll } from '../lib/streams.ts';
import { basicToken, credentialsIn } from '../model/credentials.ts';
import { publicUrl } from '../model/followed.ts';
import { LIMITS } from '../model/limits.ts';

const REDIRECTS = [301, 302, 303, 307, 308];

/** Something to fetch. `headers` are credentials, and go to the origin of `url` only. */
export interface Remote {
  url: string;
  headers: Readonly<Record<string, string>>;
  /** Only public addresses, at every redirect too. */
  publicOnly?: boolean;
}

export interface Response {
  /** Where the redirects ended. */
  url: URL;
  status: number;
  /** Read it to its end or destroy it. */
  message: IncomingMessage;
}

export interface RequestOptions {
  method?: 'GET' | 'HEAD';
  /** More headers for one of the URLs on the way. */
  headersFor?(url: URL): Record<string, string>;
  signal: AbortSignal;
}

/** Moves a user and password out of the URL. The text may be a secret, so no message repeats it. */
export function parseRemote(text: string, forLocalFile?: ErrorDetails): Remote {
  const url = URL.canParse(text.trim()) ? new URL(text.trim()) : undefined;
  if (url?.protocol !== 'http:' && url?.protocol !== 'https:') {
    if (forLocalFile && !url)
      throw new BerthError('That is not a URL, and Berth cannot read your files.', forLocalFile);
    throw new BerthError('That is not an http:// or https:// URL.', {
      advice: 'For a bucket, use its https:// address or a signed URL. Put a URL that has & in quotes.',
    });
  }
  const credentials = credentialsIn(url);
  Object.assign(url, { username: '', password: '', hash: '' });
  return { url: url.href, headers: credentials ? { authorization: `Basic ${basicToken(credentials)}` } : {} };
}

/** Follows redirects. Once one has left the first origin, the credentials are not sent again. */
export async function request(remote: Remote, options: RequestOptions): Promise<Response> {
  let url = new URL(remote.url);
  let credentials = remote.headers;
  for (let hops = 0; hops <= LIMITS.fetch.redirects; hops++) {
    const pinned = remote.publicOnly ? await publicAddressOf(url.hostname) : undefined;
    const message = await send(url, { ...options.headersFor?.(url), ...credentials }, pinned, options);
    const { statusCode: status = 0, headers } = message;
    if (!REDIRECTS.includes(status) || !headers.location) return { url, status, message };
    message.destroy();
    const next = redirectTarget(url, headers.location);
    if (next.origin !== url.origin) credentials = {};
    url = next;
  }
  throw new BerthError(`${publicUrl(remote.url)} redirects more than ${LIMITS.fetch.redirects} times.`, {
    advice: 'Check it with "curl -IL <url>", and try again.',
  });
}

export interface Post {
  /** With none, it is a GET. */
  body?: string;
  headers?: Record<string, string>;
  /** For a service that refuses with a 2xx. It gets the answer's JSON. */
  isRefusal?(answer: unknown): boolean;
}

/** The receiver answered, and did not take it. */
export class Rejection extends BerthError {
  constructor(
    message: string,
    readonly status: number,
    /** The pause that the receiver asked for, or 0. */
    readonly retryAfterMs: number,
  ) {
    super(message, { advice: 'Check the URL and its credentials.' });
  }

  /** It will never take this content, and may well take other. */
  get isOfContent(): boolean {
    return [400, 413, 422].includes(this.status);
  }
}

/** Follows no redirect, and its errors name only the origin, since a receiver's path is often its token. */
export function post(remote: Remote, { body, headers, isRefusal }: Post, parent: AbortSignal): Promise<void> {
  const url = new URL(remote.url);
  return withDeadline({ ...receiverDeadline(url.origin), signal: parent }, async (signal) => {
    const pinned = remote.publicOnly ? await unlessAborted(publicAddressOf(url.hostname), signal) : undefined;
    const method = body === undefined ? 'GET' : 'POST';
    const message = await send(url, { ...headers, ...remote.headers }, pinned, { method, body, signal });
    const { statusCode: status = 0 } = message;
    const text = await readAll(message, 4 * KIB, 'The answer').then(String, () => '');
    const answer = jsonIn(text);
    const isSuccess = status >= 200 && status <= 299;
    if (isSuccess && !isRefusal?.(answer)) return;
    const words = `${url.pathname}${url.search} ${Object.values(remote.headers)}`.match(/[\w-]{12,}/g) ?? [];
    const reason = /"(?:description|message|error)": ?"([^"]+)"/.exec(text)?.[1] ?? text.trim();
    const isShown = reason !== '' && !reason.includes('<') && !words.some((word) => reason.includes(word));
    const isRedirect = !isSuccess && status < 400;
    const why = isRedirect
      ? ', a redirect, which Berth does not follow'
      : isShown
        ? `: ${shown(reason)}`
        : '';
    throw new Rejection(
      `${url.origin} answered ${status}${why}.`,
      status,
      askedPauseMs(message.headers['retry-after'], answer),
    );
  });
}

/** Retry-After holds seconds or a date. Discord and Telegram also put the seconds in the answer's JSON. */
function askedPauseMs(header: string | undefined, answer: unknown): number {
  const asked = header ?? dig(answer, 'retry_after') ?? dig(answer, 'parameters', 'retry_after');
  const seconds = Number(asked);
  const ms = Number.isNaN(seconds) ? Date.parse(String(asked)) - Date.now() : seconds * SECOND;
  return ms > 0 ? Math.min(ms, LIMITS.receivers.longestAskedPauseMs) : 0;
}

export function receiverDeadline(origin: string): { ms: number; late(): Error } {
  const ms = LIMITS.receivers.answerMs;
  const late = (): Error =>
    new BerthError(`${origin} did not answer within ${describeDuration(ms)}.`, {
      advice: "Check the address and the port, and that this server's firewall lets it out.",
    });
  return { ms, late };
}

function redirectTarget(from: URL, location: string): URL {
  const next = URL.canParse(location, from.href) ? new URL(location, from) : undefined;
  if (next && (next.protocol === 'https:' || (next.protocol === 'http:' && from.protocol === 'http:')))
    return next;
  throw new BerthError(
    `${publicUrl(from)} redirects to a place that is not HTTPS, which Berth does not follow.`,
    {
      advice: 'See where with "curl -I <url>". If you trust it, give Berth that URL.',
    },
  );
}

async function send(
  url: URL,
  headers: Record<string, string>,
  pinned: LookupAddress | undefined,
  options: { method?: string; body?: string | undefined; signal: AbortSignal },
): Promise<IncomingMessage> {
  const { method = 'GET', body, signal } = options;
  const transport = url.protocol === 'https:' ? await import('node:https') : await import('node:http');
  const outgoing = transport.request(url, {
    method,
    headers: {
      'user-agent': `berth/${berthVersion()}`,
      accept: '*/*',
      'cache-control': 'no-cache',
      ...headers,
    },
    agent: false,
    lookup: pinned && lookupOf(pinned),
    timeout: LIMITS.fetch.silenceMs,
    signal,
  });
  let message: IncomingMessage | undefined;
  outgoing.on('timeout', () => (message ?? outgoing).destroy(stalled(url)));
  outgoing.on('error', () => {}).end(body);
  // An answer such as 101 closes the request with neither of the other two events.
  outgoing.on('close', () => message || outgoing.emit('error', new Error('no answer')));
  try {
    [message] = (await once(outgoing, 'response')) as [IncomingMessage];
    return message.on('error', () => {});
  } catch (error) {
    signal.throwIfAborted();
    throw error instanceof BerthError ? error : unreachable(url, error);
  }
}

function lookupOf(pinned: LookupAddress): LookupFunction {
  return (_name, { all }, found) => found(null, all ? [pinned] : pinned.address, pinned.family);
}

function stalled(url: URL): BerthError {
  return new BerthError(
    `${publicUrl(url)} stalled: nothing came for ${describeDuration(LIMITS.fetch.silenceMs)}.`,
    {
      advice: 'Check that server, and try again.',
    },
  );
}

function unreachable(url: URL, error: unknown): BerthError {
  const code = codeOf(error) ?? messageOf(error);
  return new BerthError(`Cannot reach ${url.origin} (${code}).`, {
    advice: /CERT|SIGNATURE|ISSUER/.test(code)
      ? "Its certificate is not trusted. For your own authority, set NODE_EXTRA_CA_CERTS in Berth's environment."
      : code === 'EPROTO'
        ? 'That port may speak plain HTTP. If so, write http:// in place of https://.'
        : 'Check the address from the server with "curl -I <url>", and try again.',
  });
}

/** Why a status other than 200 is no use. The body is never shown, since it may be anything. */
export function refusal({ url, status, message }: Response): BerthError {
  message.destroy();
  const advice = [401, 403].includes(status)
    ? 'It needs credentials, or they are wrong. A signed URL may have expired. Give them again.'
    : status === 404
      ? 'Check the address. Some servers answer so when credentials are missing.'
      : 'Check that server, and try again.';
  return new BerthError(`${publicUrl(url)} answered ${status}.`, { advice });
}
