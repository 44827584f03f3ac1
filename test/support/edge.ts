import { once } from 'node:events';
import { mkdirSync } from 'node:fs';
import { createServer } from 'node:http';
import { text } from 'node:stream/consumers';
import { pino } from 'pino';
import { dataDir } from '../../src/host/data-dir.ts';
import { Events } from '../../src/lib/events.ts';
import { Edge } from '../../src/proxy/edge.ts';
import { scratchDir } from './berth.ts';

export const PROXIES = ['builtin', 'nginx'];

export const reflect = async (incoming, response) => {
  const { method, url, headers, socket } = incoming;
  const body = await text(incoming).catch(() => '');
  response.end(JSON.stringify({ method, url, headers, body, at: socket.localAddress }));
};

/** A proxy in this process, with no daemon or Docker, in front of servers on loopback addresses. */
export class TestEdge {
  table = new Map();
  logged = [];
  servers = [];
  edge;

  static async start(proxy, limits = undefined) {
    const self = new TestEdge();
    const dir = dataDir(scratchDir());
    mkdirSync(dir.requestLogs);
    const log = pino({}, { write: (line) => self.logged.push(line) });
    self.edge = new Edge(
      { dir, proxy, events: new Events(), bind: '127.0.0.1', httpPort: 0, httpsPort: 0 },
      log,
      limits,
    );
    await self.edge.prepare();
    self.edge.setRoutes(new Map());
    await self.edge.open();
    return self;
  }

  /** Resolves to a backend, with its server. */
  async backend(handler = reflect, address = '127.0.0.2', port = 0) {
    const server = typeof handler === 'function' ? createServer({ maxHeaderSize: 65_536 }, handler) : handler;
    const sockets = [];
    server.on('connection', (socket) => sockets.push(socket.on('error', () => {})));
    await once(server.listen(port, address), 'listening');
    const close = () => {
      server.close();
      for (const socket of sockets) socket.destroy();
    };
    this.servers.push(close);
    const bound = server.address().port;
    return {
      containerId: `${address}:${bound}`,
      id: `${address}:${bound}`,
      address,
      port: bound,
      server,
      sockets,
      close,
    };
  }

  entry(name, backends, rules = {}, more = {}) {
    return {
      state: 'serving',
      backends,
      app: name,
      rules: { logName: name, logsAccess: true, ...rules },
      ...more,
    };
  }

  /** Only what a link can change has happened when this returns. */
  set(host, entry) {
    if (entry) this.table.set(host, entry);
    else this.table.delete(host);
    this.edge.setRoutes(new Map(this.table));
    return this.edge.settled.bind(this.edge);
  }

  get reloads() {
    return this.logged.filter((line) => line.includes('nginx reloaded')).length;
  }

  async log(name, kind) {
    return (await this.edge.logs.read(name, kind, 100, false, AbortSignal.timeout(5000)).next()).value;
  }

  async close() {
    for (const close of this.servers) close();
    await this.edge.close(1000, { keepsNginx: false });
  }
}
