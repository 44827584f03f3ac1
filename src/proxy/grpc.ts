import type { IncomingMessage } from 'node:http';
import http2, {
  type ClientHttp2Session,
  type IncomingHttpHeaders,
  type OutgoingHttpHeaders,
  type ServerHttp2Session,
  type ServerHttp2Stream,
} from 'node:http2';
import type { Socket } from 'node:net';
import { LIMITS } from '../model/limits.ts';
import { type Page, page } from './pages.ts';
import type { Backend } from './routes.ts';
import { type Forward, newStream, type Visit } from './visit.ts';

const IS_GRPC = /^application\/grpc(?:$|[+;])/;
const UNAVAILABLE = 14;
/** gRPC's own codes for the statuses of Berth's pages. */
const CODES = new Map(Object.entries({ 401: 16, 403: 7, 404: 12, 429: 8, 505: 12 }));
const { NGHTTP2_INTERNAL_ERROR } = http2.constants;

/** gRPC calls, which come and go on in HTTP/2. Each is a visit, so it is routed, held and drained as a request is. */
export class GrpcProxy {
  private readonly callers = new Set<ServerHttp2Session>();
  /** By address and port. */
  private readonly apps = new Map<string, { containerId: string; session: ClientHttp2Session }>();

  constructor(
    private readonly admit: (visit: Visit) => void,
    private readonly forward: Forward,
  ) {}

  accept(socket: Socket): void {
    const session = http2.performServerHandshake(socket, {
      settings: { maxConcurrentStreams: LIMITS.http.grpcCalls },
    });
    this.callers.add(session);
    session.on('error', () => session.destroy()).once('close', () => this.callers.delete(session));
    session.setTimeout(LIMITS.http.keepAliveMs, () => session.close());
    session.on('stream', (stream, headers) => {
      stream.on('error', () => {});
      // A client may cancel in the same packet.
      if (stream.closed || stream.destroyed) return;
      if (IS_GRPC.test(headers['content-type'] ?? ''))
        return this.admit(this.visitOf(stream, headers, socket));
      const { status, body } = page('onlyGrpc');
      stream.respond({ ':status': status });
      if (!stream.writableEnded) stream.end(body);
    });
  }

  /** Calls that have begun go on, and clients connect anew for later ones. */
  close(): void {
    for (const session of [...this.callers, ...[...this.apps.values()].map((app) => app.session)])
      session.close();
  }

  private visitOf(stream: ServerHttp2Stream, headers: IncomingHttpHeaders, socket: Socket): Visit {
    const plain = Object.fromEntries(Object.entries(headers).filter(([name]) => !name.startsWith(':')));
    const request = {
      method: headers[':method'],
      url: headers[':path'],
      httpVersion: '2.0',
      headers: { ...plain, host: headers[':authority'] ?? headers.host },
      socket,
    };
    const visit: Visit<ServerHttp2Stream> = {
      // Nothing tells a stream from a single call.
      ...newStream(request as IncomingMessage, stream),
      isGrpc: true,
      answer(sent) {
        visit.status = sent.status;
        refuse(stream, sent);
      },
      forward: (backend) =>
        this.forward(visit, backend, (unreachable) => this.call(visit, backend, unreachable)),
    };
    return visit;
  }

  private call(visit: Visit<ServerHttp2Stream>, backend: Backend, unreachable: () => void): void {
    const session = this.sessionWith(
      { ...backend, port: visit.rules.grpcPort ?? backend.port },
      visit.rules.connectMs,
    );
    const go = (): void => {
      session.off('connect', go).off('close', go);
      if (visit.client.destroyed) return;
      if (session.closed || session.destroyed) return void unreachable();
      try {
        relay(visit, session);
      } catch {
        // Node reads some headers that it will not write.
        visit.answer(page('badGateway'));
      }
    };
    if (session.connecting) session.once('connect', go).once('close', go);
    else go();
  }

  private sessionWith({ containerId, address, port }: Backend, connectMs = 0): ClientHttp2Session {
    const key = `${address}:${port}`;
    const known = this.apps.get(key);
    if (known?.containerId === containerId && !known.session.closed && !known.session.destroyed)
      return known.session;
    const session = http2.connect(`http://${key}`).setMaxListeners(0);
    this.apps.set(key, { containerId, session });
    session.on('error', () => session.destroy());
    session.once('close', () => this.apps.get(key)?.session === session && this.apps.delete(key));
    session.setTimeout(connectMs, () => (session.connecting ? session.destroy() : session.close()));
    return session;
  }
}

function refuse(stream: ServerHttp2Stream, { status, body }: Page): void {
  if (stream.destroyed || stream.closed) return;
  if (stream.headersSent) return void stream.destroy(new Error('the answer broke off'));
  const headers = {
    'content-type': 'application/grpc',
    'grpc-status': CODES.get(String(status)) ?? UNAVAILABLE,
    'grpc-message': encodeURIComponent(body.trim().replace(/\s+/g, ' ').slice(0, 200)),
  };
  stream.resume().respond(headers, { endStream: true });
}

function relay(visit: Visit<ServerHttp2Stream>, session: ClientHttp2Session): void {
  const { request, client } = visit;
  const { host, ...headers } = request.headers;
  const abort = new AbortController();
  const upstream = session.request(
    { ...headers, ':method': request.method, ':path': request.url, ':authority': host, te: 'trailers' },
    { endStream: false, signal: abort.signal },
  );
  // A call's result is in its trailers, or in its headers if it has no messages.
  let trailers: OutgoingHttpHeaders = {};
  let isAnswered = false;
  upstream.on('error', () => {});
  upstream.once('trailers', (sent) => {
    trailers = sent;
    isAnswered = true;
  });
  upstream.once('response', (answer, flags) => {
    if (client.destroyed || client.closed) return;
    isAnswered = (flags & http2.constants.NGHTTP2_FLAG_END_STREAM) !== 0;
    visit.status = Number(answer[':status']);
    visit.heardAt = Date.now();
    visit.answerMs = visit.heardAt - Number(visit.sentAt);
    try {
      client.respond(answer, { endStream: isAnswered, waitForTrailers: !isAnswered });
    } catch {
      return visit.answer(page('badGateway'));
    }
    if (isAnswered) return void upstream.resume();
    client.once('wantTrailers', () => {
      try {
        client.sendTrailers(trailers);
      } catch {
        client.close(NGHTTP2_INTERNAL_ERROR);
      }
    });
    upstream.on('data', (chunk) => {
      visit.bytes += chunk.length;
    });
    upstream.pipe(client, { end: false });
  });
  upstream.once('end', () => {
    if (!isAnswered) {
      visit.problem = 'the app ended the call with no result, or did not speak HTTP/2';
      if (!client.headersSent) return visit.answer(page('badGateway'));
      trailers = { 'grpc-status': UNAVAILABLE, 'grpc-message': 'The app ended the call with no result.' };
    }
    client.unpipe(upstream).resume().end();
  });
  upstream.once('close', () => upstream.readableEnded || visit.answer(page('badGateway')));
  client.once('close', () => abort.abort());
  client.pipe(upstream);
}
