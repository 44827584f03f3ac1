import type { Backend } from './routes.ts';
import type { Visit } from './visit.ts';

export const COOKIE_ATTRIBUTES = 'Path=/; HttpOnly; SameSite=Lax';

/** The cookie holds the last byte of a container's address, which is how nginx tells containers apart too. */
function markOf({ address }: Backend): string {
  return address.replace(/.*\./, '');
}

function markSent({ request, rules }: Visit): string | undefined {
  return new RegExp(`(?:^|; *)${rules.stickyCookie}=(\\d+)`).exec(request.headers.cookie ?? '')?.[1];
}

/** Undefined if the visitor has none yet, or that container is gone. */
export function stickyBackend(visit: Visit, backends: readonly Backend[]): Backend | undefined {
  const mark = visit.rules.stickyCookie && markSent(visit);
  return mark ? backends.find((backend) => markOf(backend) === mark) : undefined;
}

/** The value for Set-Cookie, unless the visitor has that already. */
export function stickyCookieFor(visit: Visit): string | undefined {
  const { backend, rules } = visit;
  if (!rules.stickyCookie || !backend || markSent(visit) === markOf(backend)) return undefined;
  return `${rules.stickyCookie}=${markOf(backend)}; ${COOKIE_ATTRIBUTES}`;
}
