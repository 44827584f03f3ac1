import { createServer, type Server, type Socket } from 'node:net';
import { KEEP_ALIVE, listen } from '../host/sockets.ts';
import { BerthError } from '../lib/errors.ts';
import { Locks } from '../lib/locks.ts';

/** The listeners for `ports:add`, which hand their connections on. */
export class ExtraPorts {
  host: string | undefined;
  private readonly listeners = new Map<number, Server>();
  private readonly ports = new WeakMap<Socket, number>();
  private readonly changes = new Locks<'all'>();

  constructor(private readonly accept: (socket: Socket) => void) {}

  /** Undefined for a connection to the main port. */
  portOf(socket: Socket): number | undefined {
    return this.ports.get(socket);
  }

  set(ports: readonly number[]): Promise<void> {
    return this.changes.take('all', async () => {
      for (const [port, listener] of this.listeners) {
        if (!ports.includes(port) && this.listeners.delete(port)) listener.close();
      }
      const refused: number[] = [];
      for (const port of ports.filter((each) => !this.listeners.has(each)))
        await this.open(port).catch(() => refused.push(port));
      if (refused.length === 0) return;
      throw new BerthError(`Berth cannot listen on port ${refused.join(', ')}.`, {
        advice: 'See what has it with "ss -ltnp" on the server, or choose another.',
      });
    });
  }

  /** Resolves when their connections have ended. */
  async close(): Promise<void> {
    await Promise.all(
      [...this.listeners.values()].map((listener) => new Promise((resolve) => listener.close(resolve))),
    );
  }

  private async open(port: number): Promise<void> {
    const listener = createServer({ allowHalfOpen: true, noDelay: true, ...KEEP_ALIVE }, (socket) => {
      this.ports.set(socket, port);
      this.accept(socket);
    });
    await listen(listener, { host: this.host, port }, 'ports:add');
    this.listeners.set(port, listener);
  }
}
