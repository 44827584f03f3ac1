import { lookup } from 'node:dns/promises';
import { once } from 'node:events';
import { connect, isIP, type Socket } from 'node:net';
import { promisify } from 'node:util';
import { post, Rejection, receiverDeadline } from '../../fetch/http.ts';
import { publicAddressOf } from '../../host/public-hosts.ts';
import { KIB, MINUTE } from '../../lib/amounts.ts';
import { sleep, unlessAborted, withDeadline } from '../../lib/cancellation.ts';
import { BerthError, codeOf, messageOf } from '../../lib/errors.ts';
import type { LogLine } from '../../model/log-lines.ts';
import { originOf, type Receiver } from '../../model/receivers.ts';

const TYPES = new Map(
  Object.entries({
    'http:': 'http',
    'https:': 'http',
    'syslog:': 'syslog',
    'syslog+tcp:': 'syslog',
    'syslog+tls:': 'syslog+tls',
    'syslog+udp:': 'syslog+udp',
  }),
);
const POST_LINES = 1000;
// A batch that a server finds too large is sent in halves, and a single line is shortened.
const [TOO_LARGE, SHORTENED_LENGTH] = [413, 8 * KIB];
// UDP has no way to say that it is too fast.
const DATAGRAMS = { bytes: 8 * KIB, atOnce: 50, pauseMs: 2 };

/** One way of sending lines. After a failure it is closed, and used again. */
export interface Outlet {
  send(app: string, lines: readonly LogLine[], signal: AbortSignal): Promise<void>;
  close(): void;
}

export function drainTypeOf({ protocol, username }: URL): string {
  const type = TYPES.get(protocol);
  if (type && (type === 'http' || !username)) return type;
  throw new BerthError(type ? 'Syslog has no login.' : 'A drain cannot have that kind of URL.', {
    advice: 'Give https://..., or a host and a port after syslog:// for TCP, syslog+tls:// or syslog+udp://.',
  });
}

export function openOutlet(drain: Receiver, server: string): Outlet {
  if (drain.type !== 'http') return new SyslogOutlet(drain, server);
  const send: Outlet['send'] = async (app, lines, signal) => {
    if (lines.length <= POST_LINES) {
      const objects = lines.map(
        ({ time, dyno, text }) => `${JSON.stringify({ time, server, app, dyno, message: text })}\n`,
      );
      try {
        return await post(
          drain,
          { body: objects.join(''), headers: { 'content-type': 'application/x-ndjson' } },
          signal,
        );
      } catch (error) {
        const [first] = lines;
        if (!(error instanceof Rejection && error.status === TOO_LARGE) || !first) throw error;
        if (lines.length === 1 && first.text.length <= SHORTENED_LENGTH) throw error;
        if (lines.length === 1)
          return send(
            app,
            [{ ...first, text: `${first.text.slice(0, SHORTENED_LENGTH - 6)} [cut]` }],
            signal,
          );
      }
    }
    const half = Math.ceil(lines.length / 2);
    for (const part of [lines.slice(0, half), lines.slice(half)]) await send(app, part, signal);
  };
  return { send, close() {} };
}

/** RFC 5424, with the facility "user" and the severity "informational". Its time has at most six decimals. */
export function syslogMessage(server: string, app: string, { time, dyno, text }: LogLine): string {
  return `<14>1 ${time.replace(/(\.\d{6})\d+/, '$1') || '-'} ${server} ${app.slice(0, 48)} ${dyno} - - ${text}`;
}

class SyslogOutlet implements Outlet {
  private socket: Socket | undefined;
  private readonly host: string;
  private readonly port: number;

  constructor(
    private readonly drain: Receiver,
    private readonly server: string,
  ) {
    const { hostname, port } = new URL(drain.url);
    this.host = hostname.replace(/^\[|\]$/g, '');
    this.port = Number(port) || (drain.type === 'syslog+tls' ? 6514 : 514);
  }

  send(app: string, lines: readonly LogLine[], parent: AbortSignal): Promise<void> {
    const origin = originOf(this.drain);
    const messages = lines.map((line) => syslogMessage(this.server, app, line));
    return withDeadline({ ...receiverDeadline(origin), signal: parent }, (signal) =>
      unlessAborted(
        this.drain.type === 'syslog+udp'
          ? this.sendDatagrams(messages, signal)
          : this.write(messages, signal),
        signal,
      ),
    ).catch((error) => {
      throw error instanceof BerthError
        ? error
        : new BerthError(`Cannot reach ${origin} (${codeOf(error) ?? messageOf(error)}).`);
    });
  }

  close(): void {
    this.socket?.destroy();
    this.socket = undefined;
  }

  /** Each message follows its length, as RFC 6587 and RFC 5425 have it. */
  private async write(messages: readonly string[], signal: AbortSignal): Promise<void> {
    const socket = this.socket?.writable ? this.socket : await this.connect(signal);
    const text = messages.map((message) => `${Buffer.byteLength(message) + 1} ${message}\n`).join('');
    await new Promise<void>((resolve, reject) =>
      socket.write(text, (error) => (error ? reject(error) : resolve())),
    );
  }

  private async connect(signal: AbortSignal): Promise<Socket> {
    const [{ host: name, port }, isTls] = [this, this.drain.type === 'syslog+tls'];
    const host = this.drain.restricted ? (await publicAddressOf(name)).address : name;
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
    const { address, family } = await (this.drain.restricted
      ? publicAddressOf(this.host)
      : lookup(this.host));
    const socket = (await import('node:dgram'))
      .createSocket(family === 6 ? 'udp6' : 'udp4')
      .on('error', () => {});
    const send = promisify<Buffer, number, string, number>(socket.send.bind(socket));
    try {
      for (const [at, message] of messages.entries()) {
        await send(Buffer.from(message).subarray(0, DATAGRAMS.bytes), this.port, address);
        if ((at + 1) % DATAGRAMS.atOnce === 0) await sleep(DATAGRAMS.pauseMs, signal);
      }
    } finally {
      socket.close();
    }
  }
}
