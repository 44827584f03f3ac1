import type { IncomingMessage } from 'node:http';
import { connect, type Socket } from 'node:net';
import type { Backend } from './routes.ts';
import { type Forward, newStream, type Visit } from './visit.ts';

/** A connection to a tcp: mapping, which is held, balanced, drained and logged as a WebSocket is. */
export function tcpVisit(socket: Socket, forward: Forward): Visit<Socket> {
  const request = { method: 'CONNECT', url: `:${socket.localPort}`, httpVersion: '0.9', headers: {}, socket };
  const visit: Visit<Socket> = {
    ...newStream(request as IncomingMessage, socket),
    answer({ status }) {
      visit.status = status;
      socket.destroy();
    },
    forward: (backend) => forward(visit, backend, (unreachable) => join(visit, backend, unreachable)),
  };
  return visit;
}

function join(visit: Visit<Socket>, { address: host, port }: Backend, unreachable: () => void): void {
  const { client, rules } = visit;
  const app = connect({ host, port, allowHalfOpen: true, noDelay: true, timeout: rules.connectMs ?? 0 });
  const abandon = (): unknown => app.destroy();
  const failed = (): unknown => client.off('close', abandon).destroyed || unreachable();
  client.once('close', abandon);
  app.on('error', abandon).once('timeout', abandon).once('close', failed);
  app.once('connect', () => {
    visit.status = 200;
    app.setTimeout(0).off('close', failed);
    app.on('data', (chunk) => {
      visit.bytes += chunk.length;
    });
    // What either side has sent is passed on before the other is closed.
    client.off('close', abandon).once('close', () => app.destroySoon());
    app.once('close', () => client.destroySoon());
    client.pipe(app).pipe(client);
  });
}
