import { lookup } from 'node:dns/promises';
import { once } from 'node:events';
import { connect, isIP, type Socket } from 'node:net';
import { promisify } from 'node:util';
import { receiverDeadline } from '../../fetch/http.ts';
import { publicAddressOf } from '../../host/public-hosts.ts';
import { KIB, MINUTE } from '../../lib/amounts.ts';
import { sleep, unlessAborted, withDeadline } from '../../lib/cancellation.ts';
import { BerthError, codeOf, messageOf } from '../../lib/errors.ts';
import type { LogLine } from '../../model/log-lines.ts';
import type { Receiver } from '../receivers/index.ts';
import { originOf } from '../receivers/index.ts';
import type { Outlet } from './outlet.ts';
import { messageBytesOf, syslogMessages } from './syslog-messages.ts';

// UDP has no way to say that it is too fast, so a burst has to fit in the server's socket buffer.
const BURST = { datagrams: 50, bytes: 32 * KIB, pauseMs: 2 };
// Syslog confirms nothing. A server that cannot read what it gets shows that only by hanging up.
const HANG_UP_MS = 250;

/** Sends lines to a syslog server over TCP, TLS or UDP. */
export class SyslogOutlet implements Outlet {
  private socket: Socket | undefined;
  private readonly url: URL;
  private readonly host: string;
  private readonly port: number;

  constructor(
    private readonly drain: Receiver,
    private readonly server: string,
  ) {
    this.url = new URL(drain.url);
    this.host = this.url.hostname.replace(/^\[|\]$/g, '');
    this.port = Number(this.url.port) || (drain.type === 'syslog+tls' ? 6514 : 514);
  }

  async send(app: string, lines: readonly LogLine[], parent: AbortSignal): Promise<number> {
    const origin = originOf(this.drain);
    const bytes = messageBytesOf(this.url);
    const messages = lines.flatMap((line) => syslogMessages(this.server, app, line, bytes));
    const isUdp = this.drain.type === 'syslog+udp';
    try {
      await withDeadline({ ...receiverDeadline(origin), signal: parent }, (signal) =>
        unlessAborted(isUdp ? this.sendDatagrams(messages, signal) : this.write(messages, signal), signal),
      );
    } catch (error) {
      if (error instanceof BerthError) throw error;
      throw new BerthError(`Cannot reach ${origin} (${codeOf(error) ?? messageOf(error)}).`);
    }
    return lines.length;
  }

  close(): void {
    this.socket?.destroy();
    this.socket = undefined;
  }

  /** Each message follows its length, as RFC 6587 and RFC 5425 have it. */
  private async write(messages: readonly string[], signal: AbortSignal): Promise<void> {
    const open = this.socket?.writable ? this.socket : undefined;
    const socket = open ?? (await this.connect(signal));
    const text = messages.map((message) => `${Buffer.byteLength(message) + 1} ${message}\n`).join('');
    await new Promise<void>((resolve, reject) =>
      socket.write(text, (error) => (error ? reject(error) : resolve())),
    );
    if (open) return;
    await sleep(HANG_UP_MS, signal);
    if (socket.writable) return;
    const cause =
      this.drain.type === 'syslog+tls'
        ? 'It may want a client certificate, which Berth does not send.'
        : 'If that port takes TLS, add the drain again with syslog+tls://.';
    throw new BerthError(`${originOf(this.drain)} closed the connection at once. ${cause}`);
  }

  private async connect(signal: AbortSignal): Promise<Socket> {
    const { host: name, port } = this;
    const isTls = this.drain.type === 'syslog+tls';
    const host = this.drain.publicOnly ? (await publicAddressOf(name)).address : name;
    const tls = isTls ? await import('node:tls') : undefined;
    signal.throwIfAborted();
    this.close();
    const socket = tls
      ? tls.connect({ host, port, ...(!isIP(name) && { servername: name }) })
      : connect({ host, port });
    this.socket = socket
      .on('error', () => {})
      .setKeepAlive(true, MINUTE)
      .resume();
    await once(socket, isTls ? 'secureConnect' : 'connect', { signal });
    return socket;
  }

  private async sendDatagrams(messages: readonly string[], signal: AbortSignal): Promise<void> {
    const { address, family } = await (this.drain.publicOnly
      ? publicAddressOf(this.host)
      : lookup(this.host));
    const socket = (await import('node:dgram'))
      .createSocket(family === 6 ? 'udp6' : 'udp4')
      .on('error', () => {});
    const send = promisify<Buffer, number, string, number>(socket.send.bind(socket));
    let burst = { datagrams: 0, bytes: 0 };
    try {
      for (const message of messages) {
        const datagram = Buffer.from(message);
        await send(datagram, this.port, address);
        burst.datagrams += 1;
        burst.bytes += datagram.length;
        if (burst.datagrams < BURST.datagrams && burst.bytes < BURST.bytes) continue;
        await sleep(BURST.pauseMs, signal);
        burst = { datagrams: 0, bytes: 0 };
      }
    } finally {
      socket.close();
    }
  }
}
