import { Agent, type ClientRequest, type IncomingMessage, type ServerResponse } from 'node:http';
import { connect } from 'node:net';
import type { Duplex, Stream } from 'node:stream';
import util from 'node:util';
import { isBehindGateway } from '../model/gateway.ts';
import { LIMITS } from '../model/limits.ts';
import { giveUp, relayAnswer, sendRequest } from './answers.ts';
import { hasBody } from './headers.ts';
import { page } from './pages.ts';
import type { Backend } from './routes.ts';
import type { Visit } from './visit.ts';

// http-proxy is unmaintained, so it stays in this file, with a guard for each of its faults.

// It takes util._extend as it loads, and Node warns about that one (DEP0060) on first use.
Object.assign(util, { _extend: Object.assign });
const { default: httpProxy } = await import('http-proxy');

// Shorter than any common server's keep-alive time, so a request seldom meets a socket that the app is closing.
const IDLE_SOCKET_MS = 1000;
const SAFE_TO_REPEAT = new Set(['GET', 'HEAD', 'OPTIONS', 'PUT', 'DELETE']);

export class Forwarder {
  private readonly agent = new Agent({ keepAlive: true, timeout: IDLE_SOCKET_MS, maxFreeSockets: 1024 });
  // Without toProxy it parses the path as a URL, and throws on one such as `//%@x/`.
  private readonly proxy = httpProxy.createProxyServer({
    toProxy: true,
    ignorePath: true,
    selfHandleResponse: true,
  });

  constructor() {
    // This pass drops the framing of a chunked DELETE or OPTIONS, whose body is then read as a second request.
    const internals = this.proxy as unknown as { webPasses: { name: string }[] };
    internals.webPasses = internals.webPasses.filter((pass) => pass.name !== 'deleteLength');
    // Failures are handled on each upstream request. Without a listener here the library throws them.
    this.proxy.on('error', () => {});
  }

  /** Calls `unreachable`, and leaves the request untouched, if no connection could be made. */
  request(visit: Visit<ServerResponse>, backend: Backend, unreachable: () => void): void {
    const { request, client: response } = visit;
    const send = (agent: Agent | false): void => {
      const guard = (upstream: ClientRequest): void => {
        let connected = false;
        let wasReset = false;
        const onClientDone = (): void => abandonIfUnfinished(visit, upstream);
        correct(upstream, request);
        response.on('close', onClientDone);
        whenConnected(upstream, visit.rules.connectMs, () => {
          connected = true;
          sendRequest(visit, upstream);
        });
        upstream.on('error', ({ syscall }: NodeJS.ErrnoException) => {
          wasReset = agent !== false && syscall === 'read';
        });
        upstream.on('response', (answer) => relayAnswer(answer, visit));
        upstream.on('close', () => {
          if (response.headersSent || response.destroyed || request.socket.destroyed) return;
          const mayRepeat = SAFE_TO_REPEAT.has(request.method ?? '') && !hasBody(request);
          const isGateway = isBehindGateway(backend.address);
          const isStale = (upstream.reusedSocket || wasReset) && mayRepeat && !isGateway;
          // A gateway closes a connection when it loses a server, or finds no dyno. The request may also be what ends them.
          const isLost =
            isGateway && mayRepeat && (visit.refusedBy ?? []).every((id) => id === backend.containerId);
          if (connected && !isStale && !isLost)
            return giveUp(
              visit,
              upstream,
              'badGateway',
              'the app closed the connection, or did not speak HTTP',
            );
          response.off('close', onClientDone);
          return isStale ? send(false) : unreachable();
        });
      };
      // The library calls buffer.pipe at once; its proxyReq event comes later, and not for every request.
      const buffer = { pipe: guard } as unknown as Stream;
      this.proxy.web(request, response, { target: targetOf(backend), agent, buffer });
    };
    send(this.agent);
  }

  /** The library ends the client's connection on any failure, so it is given one to the app that is open already. */
  webSocket(visit: Visit<Duplex>, head: Buffer, backend: Backend, unreachable: () => void): void {
    const { request, client, rules } = visit;
    const socket = connect({ ...targetOf(backend), timeout: rules.connectMs ?? 0 });
    const abandon = (): unknown => socket.destroy();
    const failed = (): unknown => client.off('close', abandon).destroyed || unreachable();
    client.once('close', abandon);
    socket
      .on('error', () => {})
      .once('timeout', abandon)
      .once('close', failed);
    socket.once('connect', () => {
      client.off('close', abandon);
      socket.setTimeout(0).off('timeout', abandon).off('close', failed);
      Object.assign(request.headers, { connection: 'Upgrade', upgrade: 'websocket' });
      this.proxy.once('proxyReqWs', (upstream) => guardUpgrade(upstream, visit));
      const agent = Object.assign(new Agent(), { createConnection: () => socket });
      try {
        this.proxy.ws(request, client, head, { target: targetOf(backend), agent });
      } catch {
        abandon();
        visit.answer(page('badGateway'));
      }
    });
  }

  close(): void {
    this.agent.destroy();
  }
}

function targetOf({ address, port }: Backend): { host: string; port: number } {
  return { host: address, port };
}

/** The library would collapse `//` in the path, and has no setting for the size of headers. */
function correct(upstream: ClientRequest, request: IncomingMessage): void {
  Object.assign(upstream, { path: request.url, maxHeaderSize: LIMITS.http.headerBytes });
}

function whenConnected(upstream: ClientRequest, limitMs: number | undefined, then: () => void): void {
  upstream.on('socket', (socket) => {
    if (!socket.connecting) return then();
    const timer = limitMs ? setTimeout(() => upstream.destroy(), limitMs) : undefined;
    socket.once('close', () => clearTimeout(timer));
    socket.once('connect', () => {
      clearTimeout(timer);
      then();
    });
  });
}

/** The client left, or the app answered before the upload was over. */
function abandonIfUnfinished(
  { request, body = request, client: response }: Visit<ServerResponse>,
  upstream: ClientRequest,
): void {
  if (response.writableFinished && upstream.writableEnded) return;
  upstream.destroy();
  body.unpipe(upstream).resume();
}

/** Runs before the library adds its own listeners to `upstream`. */
function guardUpgrade(upstream: ClientRequest, visit: Visit<Duplex>): void {
  const { request, client: socket, rules } = visit;
  correct(upstream, request);
  let answered = false;
  socket.once('end', () => answered || socket.destroy());
  socket.once('close', () => upstream.destroy());
  upstream.once('error', () => (answered ? socket.destroy() : visit.answer(page('badGateway'))));
  upstream.once('response', (refusal) => {
    answered = true;
    visit.status = refusal.statusCode ?? 0;
    // The library sends the decoded body under the original headers. Closing the connection frames it instead.
    delete refusal.headers['transfer-encoding'];
    refusal.headers.connection = 'close';
    socket.resume().once('finish', () => socket.destroy());
    refusal.once('error', () => socket.destroy());
  });
  upstream.once('upgrade', (_answer, upstreamSocket) => {
    answered = true;
    visit.status = 101;
    // After the library, which clears the timeout.
    if (rules.readMs)
      setImmediate(() => upstreamSocket.setTimeout(Number(rules.readMs), () => upstreamSocket.destroy()));
    const closeAfterFlush = (stream: Duplex) => (): unknown => stream.end(() => stream.destroy());
    socket.once('close', closeAfterFlush(upstreamSocket));
    upstreamSocket.once('close', closeAfterFlush(socket));
  });
}
