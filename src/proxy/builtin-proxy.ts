import { createServer, type IncomingMessage, type Server, type ServerResponse } from 'node:http';
import { createServer as createNetServer, type Server as NetServer, type Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { KEEP_ALIVE, type ListenAddress, listen, listenOnSocket } from '../host/sockets.ts';
import { LIMITS } from '../model/limits.ts';
import { ExtraPorts } from './extra-ports.ts';
import { Forwarder } from './forwarder.ts';
import type { GrpcProxy } from './grpc.ts';
import { hasBody, rawHeadersWithout } from './headers.ts';
import { page, sendPage, sendPageAndClose } from './pages.ts';
import type { RequestLogs } from './request-logs.ts';
import type { RouterOwner } from './router.ts';
import { Router } from './router.ts';
import type { Backend, Entry } from './routes.ts';
import type { Spool } from './spool.ts';
import { tcpVisit } from './tcp.ts';
import { createTlsListener } from './tls-listener.ts';
import { type DrainLimits, Traffic } from './traffic.ts';
import { CLIENT_LEFT, newStream, type Visit } from './visit.ts';

// A container refuses connections a moment before Docker reports its end, so a request tries the route again.
const RECONNECT_MS = [50, 150, 400, 800, 1600];

export interface ProxyLimits extends DrainLimits {
  holdMs: number;
}

/** The listeners, which turn each request into a visit and hand that to the router. */
export class BuiltinProxy {
  readonly traffic: Traffic;
  readonly router: Router;
  readonly extraPorts = new ExtraPorts((socket) => this.accept(socket, this.router.protocolOn(socket)));
  /** WebSockets and TCP connections, which a stop does not wait for. */
  private readonly streams = new Set<Duplex>();
  /** Loaded at the first call, as few servers have any. */
  private grpc: Promise<GrpcProxy> | undefined;
  private readonly grpcFromNginx = createNetServer((socket) => this.accept(socket, 'grpc'));
  private readonly forwarder = new Forwarder();
  private readonly server: Server;
  private tls: NetServer | undefined;
  private isBehindNginx = false;

  constructor(owner: RouterOwner, logs: RequestLogs, limits: ProxyLimits, spool: Spool) {
    this.traffic = new Traffic(limits);
    this.router = new Router({
      owner,
      logs,
      spool,
      traffic: this.traffic,
      extraPorts: this.extraPorts,
      holdMs: limits.holdMs,
    });
    this.server = createServer({
      ...KEEP_ALIVE,
      // An upload may take as long as it needs.
      requestTimeout: 0,
      headersTimeout: LIMITS.http.headersMs,
      keepAliveTimeout: LIMITS.http.keepAliveMs,
      maxHeaderSize: LIMITS.http.headerBytes,
    });
    this.server.on('request', (request, response) => this.onRequest(request, response));
    this.server.on('upgrade', (request, socket, head) => this.onUpgrade(request, socket, head));
  }

  listen(address: ListenAddress): Promise<number> {
    return listen(this.server, address, '--http-port');
  }

  async listenSecurely(address: ListenAddress): Promise<number> {
    const tls = createTlsListener(
      (name) => this.router.certificateFor(name),
      (socket) => this.accept(socket, socket.alpnProtocol === 'h2' ? 'grpc' : undefined),
    );
    const port = await listen(tls, address, '--https-port');
    this.tls = tls;
    return port;
  }

  /** In place of the other two. Resolves to the function that undoes it. */
  async listenBehindNginx(path: string, grpcPath: string): Promise<() => void> {
    await listenOnSocket(this.server, path, 0o660);
    await listenOnSocket(this.grpcFromNginx, grpcPath, 0o660);
    this.isBehindNginx = true;
    return () => {
      this.server.close();
      this.grpcFromNginx.close();
      this.isBehindNginx = false;
    };
  }

  /** Lets requests in flight finish for up to `graceMs`. */
  async close(graceMs: number): Promise<void> {
    const servers = [this.server, this.grpcFromNginx, this.tls ?? []].flat();
    const closed = Promise.all([
      ...servers.map((each) => new Promise((resolve) => each.close(resolve))),
      this.extraPorts.close(),
    ]);
    for (const socket of this.streams) socket.destroy();
    (await this.grpc)?.close();
    const sweeper = setInterval(() => this.server.closeIdleConnections(), 20);
    let deadline: NodeJS.Timeout | undefined;
    await Promise.race([
      closed,
      new Promise((resolve) => {
        deadline = setTimeout(resolve, graceMs);
      }),
    ]);
    this.server.closeAllConnections();
    clearInterval(sweeper);
    clearTimeout(deadline);
    this.forwarder.close();
  }

  private accept(socket: Socket, protocol: Entry['protocol']): void {
    const forward = this.forward.bind(this);
    if (protocol === 'tcp') this.router.admitConnection(tcpVisit(this.track(socket), forward));
    else if (protocol === 'grpc') {
      const admit = (visit: Visit): void => this.router.admit(visit, this.isFromNginx(visit.request));
      this.grpc ??= import('./grpc.ts').then(({ GrpcProxy }) => new GrpcProxy(admit, forward));
      socket.on('error', () => socket.destroy());
      void this.grpc.then((grpc) => socket.destroyed || grpc.accept(socket));
    } else this.server.emit('connection', socket);
  }

  private track<Stream extends Duplex>(socket: Stream): Stream {
    this.streams.add(socket);
    return socket.on('error', () => socket.destroy()).once('close', () => this.streams.delete(socket));
  }

  private onRequest(request: IncomingMessage, response: ServerResponse): void {
    if (!response.socket) {
      // A pipelined request waits for its turn. Until then Node would not say if the client left.
      response.once('socket', () => process.nextTick(() => this.onRequest(request, response)));
      return;
    }
    if (!this.server.listening) response.shouldKeepAlive = false;
    const isFromNginx = this.isFromNginx(request);
    const visit: Visit<ServerResponse> = {
      request,
      client: response,
      rules: {},
      mayCompress: !isFromNginx,
      endless: false,
      status: CLIENT_LEFT,
      bytes: 0,
      answer(sent) {
        Object.assign(visit, { status: sent.status, bytes: Buffer.byteLength(sent.body) });
        // Without this, Node would read all of a body that was refused for its size.
        if (sent.status === 413 && !isFromNginx) response.shouldKeepAlive = false;
        sendPage(response, sent);
      },
      forward: (backend) =>
        this.forward(visit, backend, (unreachable) => this.forwarder.request(visit, backend, unreachable)),
    };
    this.router.admit(visit, isFromNginx);
  }

  private onUpgrade(request: IncomingMessage, socket: Duplex, head: Buffer): void {
    // Pipelined behind an unanswered request, which still owns the socket.
    if ((socket as { _httpMessage?: unknown })._httpMessage) {
      socket.destroy();
      return;
    }
    if (
      request.method !== 'GET' ||
      request.headers.upgrade?.toLowerCase() !== 'websocket' ||
      hasBody(request)
    ) {
      this.serveWithoutUpgrade(request, socket, head);
      return;
    }
    this.track(socket);
    const visit: Visit<Duplex> = {
      ...newStream(request, socket),
      answer(sent) {
        visit.status = sent.status;
        sendPageAndClose(socket, sent);
      },
      forward: (backend) =>
        this.forward(visit, backend, (unreachable) =>
          this.forwarder.webSocket(visit, head, backend, unreachable),
        ),
    };
    this.router.admit(visit, this.isFromNginx(request));
  }

  private forward(visit: Visit, backend: Backend, send: (unreachable: () => void) => void): void {
    const { client } = visit;
    const { containerId } = backend;
    visit.backend = backend;
    visit.sentAt = Date.now();
    const end = this.traffic.begin(containerId, visit);
    client.on('close', end);
    send(() => {
      client.off('close', end);
      end();
      const waitMs = RECONNECT_MS[visit.refusedBy?.length ?? 0];
      visit.refusedBy = [...(visit.refusedBy ?? []), containerId];
      if (waitMs !== undefined)
        return void setTimeout(() => client.destroyed || this.router.route(visit), waitMs);
      visit.problem = 'the app took no connection';
      visit.answer(page('badGateway'));
    });
  }

  /** Declines an offer such as h2c. Node has let go of the socket, so it is handed back without that header. */
  private serveWithoutUpgrade(request: IncomingMessage, socket: Duplex, head: Buffer): void {
    const fields = rawHeadersWithout(request, ['upgrade']).map((text, at) => text + (at % 2 ? '\r\n' : ': '));
    const rewritten = `${request.method} ${request.url} HTTP/${request.httpVersion}\r\n${fields.join('')}\r\n`;
    socket.unshift(Buffer.concat([Buffer.from(rewritten, 'latin1'), head]));
    this.server.emit('connection', socket);
  }

  private isFromNginx({ socket }: IncomingMessage): boolean {
    return this.isBehindNginx && this.extraPorts.portOf(socket) === undefined;
  }
}
