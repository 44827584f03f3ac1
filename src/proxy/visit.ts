import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Duplex, Readable } from 'node:stream';
import type { Page } from './pages.ts';
import type { Backend, Rules } from './routes.ts';

/** One request on its way through the built-in proxy, be it plain, an upgrade, a gRPC call or a TCP connection. */
export interface Visit<Client extends ServerResponse | Duplex = ServerResponse | Duplex> {
  request: IncomingMessage;
  /** Emits `close` when the visit is over. */
  client: Client;
  /** The request's body, if that has been spooled. */
  body?: Readable;
  isGrpc?: boolean;
  /** Those of the app that it is for. */
  rules: Rules;
  /** For the answer, if that goes out over HTTPS. */
  hsts?: string | undefined;
  /** Behind nginx, that does the compressing. */
  mayCompress: boolean;
  /** The containers that have refused it, once for each time. */
  refusedBy?: string[];
  /** A WebSocket or event stream, which has no end worth waiting long for. */
  endless: boolean;
  /** For the logs. 499 is nginx's status for a client that left before any answer. */
  status: number;
  bytes: number;
  problem?: string;
  /** The container that it was last sent to, and when. */
  backend?: Backend;
  sentAt?: number;
  /** From then until the head of the answer came. */
  answerMs?: number;
  heardAt?: number;
  forward(backend: Backend): void;
  answer(page: Page): void;
}

/** Its `status` until there is an answer. */
export const CLIENT_LEFT = 499;

/** Sends a visit to a container through `send`, which calls `unreachable` if no connection could be made. */
export type Forward = (visit: Visit, backend: Backend, send: (unreachable: () => void) => void) => void;

/** What a WebSocket, a gRPC call and a TCP connection each begin as. */
export function newStream<Client extends Duplex>(
  request: IncomingMessage,
  client: Client,
): Omit<Visit<Client>, 'answer' | 'forward'> {
  return { request, client, rules: {}, mayCompress: false, endless: true, status: CLIENT_LEFT, bytes: 0 };
}
