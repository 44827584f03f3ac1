import { once } from 'node:events';
import { type IncomingMessage, request } from 'node:http';
import { connect } from 'node:net';
import { MIB } from '../lib/amounts.ts';
import { onAbort } from '../lib/cancellation.ts';
import { codeOf } from '../lib/errors.ts';
import { checkedAddress, isBehindGateway } from '../model/gateway.ts';
import { LIMITS } from '../model/limits.ts';

const CONNECT_MS = 1000;
// By when a gateway has closed a connection, if the dyno does not listen or its server does not answer.
const GATEWAY_MS = { refused: 300, unreachable: 2500 };

/** An HTTP status; `closed` if nothing listens; `silent` if something does, but gave no HTTP answer. */
export type Answer = number | 'closed' | 'silent';

export interface Probe {
  address: string;
  port: number;
  /** The Host header, since many apps refuse a name they do not know. */
  host: string;
  path?: string | undefined;
  timeoutMs: number;
  signal: AbortSignal;
}

export async function probeHttp(probe: Probe, onEarlyAnswer = (): void => {}): Promise<Answer> {
  const answer = await ask(probe, onEarlyAnswer);
  const mayBeClosed = answer === 'silent' && isBehindGateway(probe.address);
  return mayBeClosed && !(await acceptsConnections(probe.address, probe.port)) ? 'closed' : answer;
}

function ask(
  { address, port, host, path = '/', timeoutMs, signal }: Probe,
  onEarlyAnswer: () => void,
): Promise<Answer> {
  return new Promise((resolve) => {
    const probe = request({
      host: checkedAddress(address),
      port,
      path,
      headers: { Host: host, 'User-Agent': 'berth-check', 'X-Forwarded-Proto': 'http' },
      agent: false,
      maxHeaderSize: LIMITS.http.headerBytes,
      timeout: timeoutMs,
    });
    probe.on(
      'close',
      onAbort(signal, () => probe.destroy()),
    );
    probe.on('response', (response) => {
      resolve(response.statusCode ?? 'silent');
      // A short page is read to its end, so that the app does not log a broken connection.
      response.on('error', () => {}).resume();
      const timer = setTimeout(() => probe.destroy(), 1000).unref();
      probe.on('close', () => clearTimeout(timer));
    });
    probe.on('information', onEarlyAnswer);
    probe.on('timeout', () => probe.destroy());
    probe.on('error', (error) => resolve(codeOf(error) === 'ECONNREFUSED' ? 'closed' : 'silent'));
    probe.on('close', () => resolve('silent'));
    probe.end();
  });
}

/** For a port that speaks something else. A connection that is taken counts as an answer with no content. */
export async function probeConnection({ address, port }: Pick<Probe, 'address' | 'port'>): Promise<Answer> {
  return (await acceptsConnections(address, port, GATEWAY_MS.unreachable)) ? 204 : 'closed';
}

export function acceptsConnections(
  address: string,
  port: number,
  gatewayMs: number = GATEWAY_MS.refused,
): Promise<boolean> {
  return new Promise((resolve) => {
    const socket = connect({ host: checkedAddress(address), port, timeout: CONNECT_MS });
    const accept = (): void => {
      resolve(true);
      socket.destroy();
    };
    socket.on('connect', () => {
      socket.setTimeout(0);
      if (isBehindGateway(address)) setTimeout(accept, gatewayMs);
      else accept();
    });
    socket.on('data', accept);
    socket.on('timeout', () => socket.destroy());
    socket.on('error', () => {});
    socket.on('close', () => resolve(false));
  });
}

export interface PageRequest extends Omit<Probe, 'timeoutMs'> {
  path: string;
  https: boolean;
  headers: readonly [string, string][];
}

/** For a check that app.json declares. Only the start of a long page is read. */
export async function fetchPage({
  address,
  port,
  host,
  path,
  https,
  headers,
  signal,
}: PageRequest): Promise<{ status: number; body: string }> {
  const send = https ? (await import('node:https')).request : request;
  const all = {
    host,
    'user-agent': 'berth-check',
    'x-forwarded-proto': 'http',
    ...Object.fromEntries(headers),
  };
  // A container's own certificate is not for the address that it is reached at.
  const outgoing = send({
    host: checkedAddress(address),
    port,
    path,
    headers: all,
    agent: false,
    rejectUnauthorized: false,
    signal,
  });
  const [response] = (await once(outgoing.on('error', () => {}).end(), 'response')) as [IncomingMessage];
  let body = '';
  for await (const text of response.setEncoding('utf8')) {
    body += text;
    if (body.length > MIB) break;
  }
  return { status: response.statusCode ?? 0, body };
}
