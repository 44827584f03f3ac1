import { BerthError, shown } from '../lib/errors.ts';
import { type Hostname, parseHostname } from './names.ts';

export interface PathRoute {
  hostname: Hostname;
  /** With a slash at its start and none at its end. */
  prefix: string;
}

export function parsePathRoute(text: string): PathRoute {
  const [, host = '', prefix = ''] =
    /^(?:https?:\/\/)?([^/]*)(.*?)(?:\/\*?)?$/is.exec(text.trim().slice(0, 600)) ?? [];
  if (/^(?:\/[\w~-][\w.~-]*)+$/.test(prefix) && prefix.length <= 200)
    return { hostname: parseHostname(host), prefix };
  throw new BerthError(`${shown(text)} is not a hostname with a path.`, {
    advice: 'Write one such as example.com/blog. The path has up to 200 letters, digits and / . _ ~ -',
  });
}

/** A request's path as nginx matches it: decoded, with no doubled slashes and no dot segments. */
export function normalPath(target: string): string {
  const decoded = target
    .replace(/[?#].*/s, '')
    .replace(/%([0-9a-f]{2})/gi, (_match, hex) => String.fromCharCode(Number.parseInt(hex, 16)));
  const segments: string[] = [];
  for (const segment of decoded.split('/')) {
    if (segment === '..') segments.pop();
    else if (segment !== '' && segment !== '.') segments.push(segment);
  }
  return `/${segments.join('/')}`;
}

export function isBelow(path: string, prefix: string): boolean {
  return path === prefix || path.startsWith(`${prefix}/`);
}
