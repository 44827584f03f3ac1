import { type ServerResponse, STATUS_CODES } from 'node:http';
import type { Duplex } from 'node:stream';
import { keepingMethod } from '../model/redirects.ts';

// Fixed text only: nothing from a request is reflected, and no app is named to strangers.
const PAGES = {
  badRequest: [400, 'The request does not name a path on this server.'],
  unauthorised: [401, 'This site needs a user name and a password.'],
  forbidden: [403, 'This site is not open to your address.'],
  unknown: [404, 'No app is served at this address.'],
  tooLarge: [413, 'The request is larger than this app takes.'],
  tooManyGuesses: [429, 'There have been too many wrong passwords. Try again in a minute.'],
  badGateway: [502, 'The app did not answer. Try again in a moment.'],
  starting: [503, 'This app is starting. Try again in a moment.'],
  down: [503, 'This app is not running right now. Try again in a moment.'],
  stopped: [503, 'This app is stopped.'],
  undeployed: [503, 'This app has not been deployed yet.'],
  maintenance: [503, 'This app is down for maintenance. Try again later.'],
  gatewayTimeout: [504, 'The app took too long to answer.'],
  onlyGrpc: [505, 'Only gRPC calls are taken over this connection, for an app that has a mapping for them.'],
  httpsLoop: [
    508,
    `A proxy in front of this server takes HTTPS from visitors and passes it on as HTTP, so a redirect to HTTPS would never end.

If this site is yours: in Cloudflare, set the SSL/TLS mode to Full (strict). Or have Berth believe that proxy, with its addresses or the word cloudflare:

    berth nginx:set --global trusted-proxies cloudflare`,
  ],
} as const;

export type PageName = keyof typeof PAGES;

/** An answer that the proxy gives by itself. */
export interface Page {
  status: number;
  body: string;
  headers?: Record<string, string>;
}

export function page(name: PageName): Page {
  const [status, text] = PAGES[name];
  return { status, body: `${status} ${STATUS_CODES[status]}\n\n${text}\n` };
}

export function maintenancePage(html: string): Page {
  const headers = { 'Retry-After': '60', ...(html && { 'Content-Type': 'text/html; charset=utf-8' }) };
  return { ...page('maintenance'), ...(html && { body: html }), headers };
}

export function redirectPage(method: string | undefined, location: string, status = 301): Page {
  return {
    status: method === 'GET' || method === 'HEAD' ? status : keepingMethod(status),
    body: '',
    headers: { Location: location },
  };
}

function headersOf({ body, headers }: Page): Record<string, string> {
  return {
    'Content-Type': 'text/plain; charset=utf-8',
    'Content-Length': String(Buffer.byteLength(body)),
    'Cache-Control': 'no-store',
    ...headers,
  };
}

export function sendPage(response: ServerResponse, sent: Page): void {
  response.writeHead(sent.status, STATUS_CODES[sent.status], headersOf(sent)).end(sent.body);
}

/** For a connection that asked to be upgraded, which Node no longer treats as HTTP. */
export function sendPageAndClose(socket: Duplex, sent: Page): void {
  const lines = Object.entries({ ...headersOf(sent), Connection: 'close' }).map(
    ([key, value]) => `${key}: ${value}\r\n`,
  );
  socket.end(
    `HTTP/1.1 ${sent.status} ${STATUS_CODES[sent.status]}\r\n${lines.join('')}\r\n${sent.body}`,
    () => socket.destroy(),
  );
}
