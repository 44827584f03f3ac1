import { once } from 'node:events';
import { type IncomingMessage, request } from 'node:http';
import { LIMITS } from '../../model/limits.ts';
import { type Finding, refusesHost } from './visit-findings.ts';

const REDIRECTS = [301, 302, 303, 307, 308];
const ONLY_INSIDE = /^(?:localhost|127\.[\d.]+|0\.0\.0\.0|\[::1?\])$/;

/** The way to an app through this server's own proxy. No request goes anywhere else. */
export interface Entrance {
  address: string;
  httpPort: number;
  httpsPort: number | undefined;
  /** Whether the URL leads to the app that is being visited. */
  isOwn(url: URL): boolean;
  hasCertificate(hostname: string): boolean;
  /** A CDN or a load balancer in front may speak HTTPS for it. */
  isBehindProxy: boolean;
}

interface Answer {
  status: number;
  headers: IncomingMessage['headers'];
  body: string;
}

/** Opens a URL as a browser would, with its redirects, scripts and styles. */
export class Visitor {
  private readonly cookies = new Map<string, string>();

  constructor(
    private readonly route: Entrance,
    private readonly signal: AbortSignal,
  ) {}

  /** Undefined if all is well, or if the way leads out of the app. Rejects if there is no answer. */
  async visit(start: URL): Promise<Finding | undefined> {
    let url = start;
    for (let redirects = 0; redirects <= LIMITS.visit.redirects; redirects++) {
      const answer = await this.get(url, 'page');
      const { location } = answer.headers;
      if (!REDIRECTS.includes(answer.status) || location === undefined) return this.judge(url, answer);
      url = new URL(location, url);
      if (!this.route.isOwn(url))
        return ONLY_INSIDE.test(url.hostname) && !ONLY_INSIDE.test(start.hostname)
          ? { kind: 'unreachable-redirect', url }
          : undefined;
      if (this.lacksCertificate(url))
        return this.route.isBehindProxy ? undefined : { kind: 'no-certificate', url };
    }
    return { kind: 'loop', url };
  }

  private async judge(url: URL, { status, headers, body }: Answer): Promise<Finding | undefined> {
    // An API often has nothing at its root, or wants a login there.
    if (status === 400 || status >= 500 || (status > 400 && refusesHost(body)))
      return { kind: 'status', url, status, body };
    if (status >= 300 || !isHtml(headers)) return undefined;
    const assets = (await assetsOf(body, url)).filter(
      (asset) => asset.hostname === url.hostname && this.route.isOwn(asset),
    );
    const paths = (urls: URL[]): string[] => urls.map(({ pathname }) => pathname);
    const insecure = assets.filter(({ protocol }) => protocol === 'http:' && url.protocol === 'https:');
    if (insecure.length > 0) return { kind: 'insecure-assets', paths: paths(insecure) };
    const secure = assets.find((asset) => this.lacksCertificate(asset));
    if (secure) return this.route.isBehindProxy ? undefined : { kind: 'no-certificate', url: secure };
    const missing: URL[] = [];
    const waiting = assets.slice(0, LIMITS.visit.assets);
    // A few at a time, as a browser asks. One that has not come in time is not known to be missing.
    const fetchEach = async (): Promise<void> => {
      for (let asset = waiting.shift(); asset; asset = waiting.shift())
        if (await this.get(asset, 'asset').then(isMissing, () => false)) missing.push(asset);
    };
    await Promise.all(Array.from({ length: 4 }, fetchEach));
    return missing.length > 0 ? { kind: 'missing-assets', paths: paths(missing).sort() } : undefined;
  }

  private lacksCertificate({ protocol, hostname }: URL): boolean {
    return protocol === 'https:' && !this.route.hasCertificate(hostname);
  }

  private async get(url: URL, kind: 'page' | 'asset'): Promise<Answer> {
    const { address, httpPort, httpsPort } = this.route;
    const isSecure = url.protocol === 'https:';
    const cookie = [...this.cookies.values()].join('; ');
    const outgoing = (isSecure ? (await import('node:https')).request : request)({
      host: address,
      port: isSecure ? httpsPort : httpPort,
      servername: url.hostname,
      // It is this server's own certificate, which may come from a private authority.
      rejectUnauthorized: false,
      path: url.pathname + url.search,
      headers: {
        host: url.host,
        accept: kind === 'page' ? 'text/html,*/*;q=0.8' : '*/*',
        'user-agent': 'berth-check',
        ...(cookie && { cookie }),
      },
      maxHeaderSize: LIMITS.http.headerBytes,
      agent: false,
      signal: this.signal,
    });
    const [response] = (await once(outgoing.on('error', () => {}).end(), 'response')) as [IncomingMessage];
    const { statusCode: status = 0, headers } = response;
    for (const line of headers['set-cookie'] ?? [])
      this.cookies.set(line.replace(/=.*/s, ''), line.replace(/;.*/s, ''));
    let body = '';
    // What ends soon is read to its end, so that the app does not log a broken connection. A stream has no end.
    const mayBeEndless =
      headers['content-length'] === undefined && !/html|css|script/.test(headers['content-type'] ?? '');
    if (mayBeEndless && status < 400) response.destroy();
    else
      for await (const text of response.setEncoding('utf8')) {
        body += text;
        if (body.length > LIMITS.visit.pageBytes) break;
      }
    return { status, headers, body };
  }
}

function isHtml(headers: IncomingMessage['headers']): boolean {
  return /^text\/html/i.test(headers['content-type'] ?? '');
}

/** A single-page app answers any unknown path with its page. */
function isMissing({ status, headers, body }: Answer): boolean {
  return (
    [400, 404, 410].includes(status) ||
    status >= 500 ||
    (status === 200 && isHtml(headers) && /^\s*</.test(body))
  );
}

async function assetsOf(html: string, page: URL): Promise<URL[]> {
  if (!/<(?:script|link)\b/i.test(html)) return [];
  const { Parser } = await import('htmlparser2');
  const found = new Map<string, URL>();
  let base = page;
  const resolve = (reference: string | undefined): URL | undefined =>
    reference?.trim() && URL.canParse(reference, base.href) ? new URL(reference, base) : undefined;
  const onopentag = (name: string, { src, href, rel = '' }: Record<string, string>): void => {
    if (name === 'base') base = resolve(href) ?? base;
    const isStyle = name === 'link' && /\b(?:stylesheet|modulepreload)\b/i.test(rel);
    const url = resolve(name === 'script' ? src : isStyle ? href : undefined);
    if (url) found.set(url.href, url);
  };
  new Parser({ onopentag }).end(html);
  return [...found.values()];
}
