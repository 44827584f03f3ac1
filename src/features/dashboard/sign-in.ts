import { BlockList } from 'node:net';
import type { Caller } from '../../commands/command.ts';
import { hashOf, newSecret } from '../../lib/secrets.ts';
import { LIMITS } from '../../model/limits.ts';
import { isLocalName } from '../../model/names.ts';
import { routeKey } from '../../proxy/routes.ts';
import { type Exchange, Refusal } from '../../web/exchange.ts';
import type { SessionTable } from './session-table.ts';

// A browser takes a cookie of this name only from this very host, over HTTPS, so no app on a sibling name can set one.
const COOKIE = '__Host-berth';
const ATTRIBUTES = 'Path=/; Secure; HttpOnly; SameSite=Lax';

const LOOPBACK = new BlockList();
LOOPBACK.addSubnet('127.0.0.0', 8);
LOOPBACK.addAddress('::1', 'ipv6');

export interface Visitor {
  caller: Caller;
  /** Of the cookie. */
  hash: string;
}

export function isSecure({ request, origin: { scheme, address } }: Exchange): boolean {
  return (
    scheme === 'https' ||
    (isLocalName(routeKey(request.headers.host ?? '')) &&
      LOOPBACK.check(address, address.includes(':') ? 'ipv6' : 'ipv4'))
  );
}

/** To a browser, apps on sibling names are the same site, so it sends the cookie with their requests. Only opening a page is theirs to do. */
export function refuseOtherOrigins({ request: { method, headers }, origin }: Exchange): void {
  const isOwn = ['same-origin', 'none', undefined].includes(headers['sec-fetch-site'] as string | undefined);
  const isAllowed =
    method === 'GET'
      ? isOwn || headers['sec-fetch-dest'] === 'document'
      : isOwn && headers.origin === `${origin.scheme}://${headers.host}`;
  if (!isAllowed)
    throw new Refusal(403, 'That request did not come from the dashboard itself.', {
      advice: 'Open the dashboard, and do it there.',
    });
}

export function visitorOf({ request }: Exchange, sessions: SessionTable): Visitor | undefined {
  const values = (request.headers.cookie ?? '')
    .split('; ')
    .flatMap((pair) => (pair.startsWith(`${COOKIE}=`) ? pair.slice(COOKIE.length + 1) : []));
  // With two, one has got past an old browser's rule.
  const hash = values.length === 1 ? hashOf(String(values[0])) : '';
  const ticket = sessions.find('cookie', hash);
  return ticket && { hash, caller: { via: 'dashboard', key: ticket.key } };
}

/** Uses the link up. Returns the cookie's header, or undefined if the link is not good. */
export function signIn(link: string, sessions: SessionTable): string | undefined {
  const hash = hashOf(link.trim().replace(/.*#/, ''));
  const ticket = sessions.find('link', hash);
  if (!ticket) return undefined;
  sessions.remove(hash);
  const secret = newSecret('berthsession');
  sessions.add('cookie', hashOf(secret), ticket);
  return `${COOKIE}=${secret}; Max-Age=${LIMITS.dashboard.cookieMs / 1000}; ${ATTRIBUTES}`;
}

export function signOut({ hash }: Visitor, sessions: SessionTable): string {
  sessions.remove(hash);
  return `${COOKIE}=; Max-Age=0; ${ATTRIBUTES}`;
}
