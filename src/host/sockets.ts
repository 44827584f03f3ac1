import { randomInt } from 'node:crypto';
import { once } from 'node:events';
import { rmSync } from 'node:fs';
import { type AddressInfo, createServer, type Server } from 'node:net';
import type { Writable } from 'node:stream';
import { BerthError, codeOf, messageOf } from '../lib/errors.ts';
import { LIMITS } from '../model/limits.ts';

// Below the range from which Linux hands out ports to whoever asks for any.
const SPARE_PORTS = { from: 20_000, below: 32_768, tries: 20 };

/** For a listener. Without it, a connection whose client has vanished is held for ever. */
export const KEEP_ALIVE = { keepAlive: true, keepAliveInitialDelay: LIMITS.http.probeClientMs };

export interface ListenAddress {
  /** Unset means every address, IPv4 and IPv6. */
  host: string | undefined;
  port: number;
}

/** Resolves to the port in use, which differs from the one asked for when that was 0. */
export function listen(server: Server, { host, port }: ListenAddress, portFlag: string): Promise<number> {
  return new Promise((resolve, reject) => {
    const fail = (error: Error): void => reject(explain(error, { host, port }, portFlag));
    server.once('error', fail);
    server.listen({ host, port, backlog: 4096 }, () => {
      server.off('error', fail);
      resolve((server.address() as AddressInfo).port);
    });
  });
}

/** Whatever is at `path` must be a dead daemon's. */
export async function listenOnSocket(server: Server, path: string, mode: number): Promise<void> {
  rmSync(path, { force: true });
  const umask = process.umask(0o777 & ~mode);
  server.listen({ path, backlog: 4096 });
  process.umask(umask);
  await once(server, 'listening');
}

/** Where another program can listen in a moment. For port 0 it is one that the kernel gives nobody in between. */
export async function findAddress({ host, port }: ListenAddress, portFlag: string): Promise<AddressInfo> {
  for (let tried = 1; ; tried++) {
    try {
      return await tryListening(
        { host, port: port || randomInt(SPARE_PORTS.from, SPARE_PORTS.below) },
        portFlag,
      );
    } catch (error) {
      if (port !== 0 || tried === SPARE_PORTS.tries) throw error;
    }
  }
}

async function tryListening(address: ListenAddress, portFlag: string): Promise<AddressInfo> {
  const server = createServer((socket) => socket.destroy());
  await listen(server, address, portFlag);
  const got = server.address() as AddressInfo;
  await new Promise((resolve) => server.close(resolve));
  return got;
}

function explain(error: Error, { host, port }: ListenAddress, portFlag: string): BerthError {
  switch (codeOf(error)) {
    case 'EADDRINUSE':
      return new BerthError(`Port ${port} is in use by another program.`, {
        advice: `${port === 80 ? 'If that is the system\'s nginx, run "systemctl disable --now nginx": Berth runs its own.\n' : ''}Find it with "ss -ltnp 'sport = :${port}'" and stop it, or choose another port with ${portFlag}.`,
      });
    case 'EACCES':
      return new BerthError(`This user may not listen on port ${port}.`, {
        advice: `Run Berth as root, or choose a port above 1023 with ${portFlag}.`,
      });
    default:
      return new BerthError(
        `Cannot listen on ${host ?? 'every address'}, port ${port}: ${messageOf(error)}`,
        {
          advice: "Give --bind one of this machine's addresses, or leave it out.",
        },
      );
  }
}

/** The peer's address, without the IPv6 wrapping that a dual-stack listener puts on IPv4. */
export function peerAddress(socket: { remoteAddress?: string | undefined }): string {
  return (socket.remoteAddress ?? '').replace(/^::ffff:(?=\d+\.)/, '');
}

/** Resolves when the data is written or can no longer be. */
export function written(stream: Writable, data: string | Uint8Array): Promise<void> {
  return new Promise((resolve) => stream.write(data, () => resolve()));
}
