import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { messageOf } from '../lib/errors.ts';
import type { Certificate } from '../model/certificate.ts';
import type { DaemonEvents } from '../model/events.ts';
import type { HttpAuth } from '../model/http-auth.ts';
import type { AppName } from '../model/names.ts';
import { AuthGate } from './auth-gate.ts';
import type { ExtraPorts } from './extra-ports.ts';
import { hasBody, prepareRequestHeaders } from './headers.ts';
import { claimedScheme, type Origin, originOf } from './origin.ts';
import { maintenancePage, type Page, page, redirectPage } from './pages.ts';
import type { RequestLogs } from './request-logs.ts';
import {
  type Backend,
  type Destination,
  destinationOf,
  type Entry,
  findRoute,
  type RouteTable,
  routeKey,
} from './routes.ts';
import type { Spool } from './spool.ts';
import { stickyBackend } from './sticky.ts';
import type { Traffic } from './traffic.ts';
import type { Visit } from './visit.ts';

export const CHALLENGE_PATH = '/.well-known/acme-challenge/';

export interface RouterParts {
  logs: RequestLogs;
  traffic: Traffic;
  spool: Spool;
  extraPorts: ExtraPorts;
  holdMs: number;
  owner: RouterOwner;
}

/** What the router asks of the proxy as a whole. */
export interface RouterOwner {
  events: DaemonEvents;
  /** Undefined until the daemon is ready. */
  ownPages: OwnPages | undefined;
  speaksTlsFor(host: string): boolean;
}

/** The pages that Berth serves itself. */
export interface OwnPages {
  /** At berth.<domain>. */
  site: OwnSite;
  /** At names that no app has, such as the server's address. */
  elsewhere(request: IncomingMessage): Promise<Page> | undefined;
}

/** Resolves to the answer, unless it has sent one itself. */
export type OwnSite = (
  request: IncomingMessage,
  response: ServerResponse,
  origin: Origin,
) => Promise<Page | undefined>;

/** Decides what becomes of each visit: answered here, held, or sent to a container. */
export class Router {
  readonly challenges = new Map<string, string>();
  /** By log name, for apps that may sleep. */
  readonly lastUsed = new Map<string, number>();
  httpsPort: number | undefined;
  private table: RouteTable = new Map();
  private readonly gate = new AuthGate();
  private readonly held = new Set<() => void>();

  /** Until then, a request for Berth's own site waits, so that a webhook is not lost in a restart. */
  private readonly listening: Promise<unknown>;

  constructor(private readonly parts: RouterParts) {
    this.listening = new Promise((resolve) => parts.owner.events.on('listening', resolve));
  }

  setRoutes(table: RouteTable): void {
    this.table = table;
    for (const retry of [...this.held]) retry();
  }

  certificateFor(name: string): Certificate | undefined {
    return findRoute(this.table, name)?.certificate;
  }

  /** Of a connection to an extra port. Undefined for HTTP/1. */
  protocolOn(socket: Socket): Entry['protocol'] {
    return this.table.get(`_:${this.parts.extraPorts.portOf(socket)}`)?.protocol;
  }

  /** For a TCP connection, to which none of HTTP's rules apply. */
  admitConnection(visit: Visit): void {
    visit.rules = this.entryFor(visit.request)?.rules ?? visit.rules;
    const origin = originOf(visit.request, false, undefined);
    visit.client.on('close', () => this.record(visit, origin));
    this.route(visit);
  }

  admit(visit: Visit, isFromNginx: boolean): void {
    const { request } = visit;
    if (!toOriginForm(request)) {
      visit.answer(page('badRequest'));
      return;
    }
    const entry = this.entryFor(request);
    const origin = originOf(request, isFromNginx, entry?.rules?.trusted);
    const destination = destinationOf(entry, request.url ?? '');
    visit.rules = destination?.rules ?? visit.rules;
    if (origin.scheme === 'https') visit.hsts = entry?.rules?.hsts;
    visit.client.on('close', () => this.record(visit, origin));
    const own = this.ownAnswer(visit, entry, origin);
    const coming = own || visit.endless ? undefined : this.comingAnswer(visit, entry, origin);
    if (own) visit.answer(own);
    else if (coming) void coming.catch(() => page('badGateway')).then((sent) => sent && visit.answer(sent));
    else if (visit.rules.auth) void this.passIfAllowed(visit, visit.rules.auth, origin, isFromNginx);
    else this.pass(visit, origin, destination);
  }

  private async passIfAllowed(
    visit: Visit,
    auth: HttpAuth,
    origin: Origin,
    isFromNginx: boolean,
  ): Promise<void> {
    const { request, client, rules } = visit;
    const { authorization = '' } = request.headers;
    // On a path of another app's hostname, that app must not choose whose word is taken for the address.
    const { address } = originOf(request, isFromNginx, rules.trusted);
    if (rules.hidesPassword && /^basic /i.test(authorization)) delete request.headers.authorization;
    try {
      const refusal = await this.gate.refusalOf(auth, authorization, address);
      if (refusal) visit.answer(refusal);
      else if (!client.destroyed) this.pass(visit, origin, this.destinationFor(request));
    } catch (error) {
      visit.problem = `the password could not be checked: ${messageOf(error)}`;
      visit.answer(page('badGateway'));
    }
  }

  private pass(visit: Visit, origin: Origin, destination: Destination | undefined): void {
    prepareRequestHeaders(visit.request, origin);
    if (visit.rules.spools && !visit.isGrpc && hasBody(visit.request)) this.spool(visit);
    else if (!this.dispatch(visit, destination)) this.hold(visit);
  }

  /** For a visit that has been admitted, by the table as it is now. */
  route(visit: Visit): void {
    if (!this.dispatch(visit, this.destinationFor(visit.request))) this.hold(visit);
  }

  /** The container is chosen only afterwards, so a deploy need not wait for the upload. */
  private spool(visit: Visit): void {
    const { request, client, rules } = visit;
    this.parts.spool.take(request, client, rules.maxBodyBytes || Number.POSITIVE_INFINITY).then(
      (body) => {
        if (client.destroyed) return;
        if (body) return this.route(Object.assign(visit, { body }));
        visit.problem = 'the client sent too large a body';
        visit.answer(page('tooLarge'));
        request.resume();
      },
      () => client.destroy(),
    );
  }

  private ownAnswer(visit: Visit, entry: Entry | undefined, { scheme }: Origin): Page | undefined {
    const { request, rules } = visit;
    const { url = '', method, headers } = request;
    if (visit.isGrpc) return rules.grpcPort ? undefined : page('onlyGrpc');
    const path = url === '*' ? '/' : url;
    // An app may answer challenges of its own.
    const isChallenge = url.startsWith(CHALLENGE_PATH);
    const proof = isChallenge ? this.challenges.get(url.slice(CHALLENGE_PATH.length)) : undefined;
    if (proof) return { status: 200, body: proof };
    const { moved } = rules;
    if (moved && !isChallenge)
      return redirectPage(
        method,
        (scheme === 'http' ? moved.fromHttp : moved.fromHttps) + path,
        moved.status,
      );
    if (
      scheme === 'http' &&
      !isChallenge &&
      entry?.certificate &&
      entry.rules?.redirects &&
      this.parts.owner.speaksTlsFor(headers.host ?? '')
    ) {
      // A CDN that speaks HTTP to this server would bring the visitor back here for ever.
      if (claimedScheme(headers) === 'https') return page('httpsLoop');
      const port = this.httpsPort === 443 ? '' : `:${this.httpsPort}`;
      return redirectPage(method, `https://${routeKey(headers.host ?? '')}${port}${path}`);
    }
    return rules.maxBodyBytes && Number(headers['content-length']) > rules.maxBodyBytes
      ? page('tooLarge')
      : undefined;
  }

  private comingAnswer(
    { request, client }: Visit,
    entry: Entry | undefined,
    origin: Origin,
  ): Promise<Page | undefined> | undefined {
    if (entry && !entry.isOwn) return undefined;
    const { owner } = this.parts;
    const ownSite = (): Promise<Page | undefined> | undefined =>
      owner.ownPages?.site(request, client as ServerResponse, origin);
    return owner.ownPages?.elsewhere(request) ?? (entry && this.listening.then(ownSite));
  }

  private record(visit: Visit, { address }: Origin): void {
    const { request, rules, problem } = visit;
    const { logName, logsAccess, maySleep } = rules;
    if (!logName) return;
    if (maySleep) this.lastUsed.set(logName, Date.now());
    if (logsAccess) this.parts.logs.access(logName, visit, address);
    if (problem) this.parts.logs.error(logName, request, address, problem);
  }

  private entryFor({ headers, socket }: IncomingMessage): Entry | undefined {
    return findRoute(this.table, headers.host ?? '', this.parts.extraPorts.portOf(socket));
  }

  private destinationFor(request: IncomingMessage): Destination | undefined {
    return destinationOf(this.entryFor(request), request.url ?? '');
  }

  /** False while the app is starting or asleep. */
  private dispatch(visit: Visit, to: Destination | undefined): boolean {
    const { refusedBy, forward, answer } = visit;
    try {
      if (!to) answer(page('unknown'));
      else if (to.maintenance !== undefined) answer(maintenancePage(to.maintenance));
      else if (to.state === 'serving') {
        const untried =
          refusedBy && to.backends.filter(({ containerId }) => !refusedBy.includes(containerId));
        const backends = untried?.length ? untried : to.backends;
        forward(stickyBackend(visit, backends) ?? (this.parts.traffic.choose(backends) as Backend));
      } else if (to.state === 'starting') return false;
      else if (to.state === 'asleep') {
        // Waking changes the table, which must not happen in the middle of a change to it.
        setImmediate(() => this.parts.owner.events.emit('wakeRequested', { app: to.app as AppName }));
        return false;
      } else answer(page(to.state));
    } catch {
      // A held request is dispatched from inside a deploy's switch, which nothing in a request may fail.
      answer(page('badGateway'));
    }
    return true;
  }

  private hold(visit: Visit): void {
    const release = (): void => {
      clearTimeout(deadline);
      this.held.delete(retry);
      visit.client.off('close', release);
    };
    const retry = (): void => {
      if (this.dispatch(visit, this.destinationFor(visit.request))) release();
    };
    const { holdMs = this.parts.holdMs } = this.destinationFor(visit.request) as { holdMs?: number };
    const deadline = setTimeout(() => {
      release();
      visit.problem = 'the app did not start in time';
      visit.answer(page('starting'));
    }, holdMs);
    this.held.add(retry);
    visit.client.once('close', release);
  }
}

/** In `GET http://host/path` the target names the host, and the app must see the one that was routed. */
function toOriginForm(request: IncomingMessage): boolean {
  const target = request.url ?? '';
  if (target.startsWith('/') || target === '*') return true;
  const [, host, path = ''] = /^https?:\/\/([^/?#@]+)([/?].*)?$/i.exec(target) ?? [];
  if (!host) return false;
  request.headers.host = host;
  request.url = path.startsWith('/') ? path : `/${path}`;
  return true;
}
