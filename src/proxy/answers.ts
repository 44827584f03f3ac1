import type { ClientRequest, IncomingMessage, ServerResponse } from 'node:http';
import { countStreamed } from '../host/garbage.ts';
import { MIB } from '../lib/amounts.ts';
import { acceptsGzip, asGzipped, gzipStream, isCompressible } from './compression.ts';
import { hasBody, responseHeaders } from './headers.ts';
import { type PageName, page } from './pages.ts';
import { stickyCookieFor } from './sticky.ts';
import type { Visit } from './visit.ts';

const unflushed: [IncomingMessage, ServerResponse][] = [];

/** With a page if the answer has not begun, and else by cutting it short. */
export function giveUp(
  visit: Visit<ServerResponse>,
  upstream: ClientRequest,
  name: PageName,
  problem: string,
): void {
  visit.problem ??= problem;
  if (visit.client.headersSent) visit.client.destroy();
  else visit.answer(page(name));
  upstream.destroy();
}

/** Call it once `upstream` is connected. */
export function sendRequest(visit: Visit<ServerResponse>, upstream: ClientRequest): void {
  const { request, rules } = visit;
  if (rules.readMs || rules.sendMs) watchForSilence(visit, upstream);
  if (!hasBody(request)) {
    upstream.end();
    return;
  }
  if (request.headers['transfer-encoding']) upstream.flushHeaders();
  let left = rules.maxBodyBytes || Number.POSITIVE_INFINITY;
  const body = visit.body ?? request;
  body.on('data', (chunk) => {
    countStreamed(chunk);
    left -= chunk.length;
    if (left < 0 && !upstream.destroyed)
      giveUp(visit, upstream, 'tooLarge', 'the client sent too large a body');
  });
  body.pipe(upstream);
}

/** Only the app's own silence counts, and not a wait for a slow client. */
function watchForSilence(visit: Visit<ServerResponse>, upstream: ClientRequest): void {
  const { readMs, sendMs } = visit.rules;
  let timer: NodeJS.Timeout | undefined;
  const watch = (ms: number | undefined, isAppsTurn: () => boolean): void => {
    clearTimeout(timer);
    const check = (): unknown =>
      isAppsTurn() ? giveUp(visit, upstream, 'gatewayTimeout', 'the app timed out') : timer?.refresh();
    timer = ms ? setTimeout(check, ms) : undefined;
  };
  const moved = (): unknown => timer?.refresh();
  watch(sendMs, () => upstream.writableNeedDrain);
  upstream.on('drain', moved).once('finish', () => watch(readMs, () => !visit.client.writableNeedDrain));
  upstream.once('response', (answer) => setImmediate(() => moved() && answer.on('data', moved)));
  visit.client.on('drain', moved).once('close', () => watch(undefined, () => false));
}

export function relayAnswer(answer: IncomingMessage, visit: Visit<ServerResponse>): void {
  const response = visit.client;
  const varies = visit.mayCompress && isCompressible(answer);
  const gzip = varies && acceptsGzip(visit.request) ? gzipStream() : undefined;
  const headers = gzip ? asGzipped(responseHeaders(answer)) : responseHeaders(answer);
  if (varies) headers.push('Vary', 'Accept-Encoding');
  if (visit.hsts && !answer.headers['strict-transport-security'])
    headers.push('Strict-Transport-Security', visit.hsts);
  const cookie = stickyCookieFor(visit);
  if (cookie) headers.push('Set-Cookie', cookie);
  try {
    response.writeHead(answer.statusCode ?? 0, answer.statusMessage, headers);
  } catch {
    // A status line that Node reads but will not write.
    answer.destroy();
    visit.problem = 'the app sent an invalid status line';
    visit.answer(page('badGateway'));
    return;
  }
  visit.status = response.statusCode;
  visit.heardAt = Date.now();
  visit.answerMs = Math.max(0, visit.heardAt - Number(visit.sentAt));
  visit.endless = answer.headers['content-type']?.startsWith('text/event-stream') ?? false;
  answer.on('close', () => {
    if (!answer.complete) response.destroy();
  });
  if (gzip) response.on('close', () => gzip.destroy());
  const body = gzip ? answer.pipe(gzip) : answer;
  // pipe() adds and removes a dozen listeners, which is much of the work for a small answer.
  body.on('end', () => response.end());
  body.on('data', (chunk) => {
    if (!response.write(chunk) && !body.isPaused()) {
      body.pause();
      response.once('drain', () => body.resume());
    }
    visit.bytes += chunk.length;
    visit.heardAt = Date.now();
    // Many small answers make enough other garbage for V8 to collect by itself.
    if (visit.bytes > MIB) countStreamed(chunk);
  });
  // Headers travel with the first bytes of the body if those are here already, and alone otherwise.
  if (unflushed.push([answer, response]) === 1) setImmediate(flushLoneHeaders);
}

function flushLoneHeaders(): void {
  for (const [answer, response] of unflushed.splice(0))
    if (!answer.readableDidRead && !response.writableEnded && !response.destroyed) response.flushHeaders();
}
