import { BerthError, shown } from '../lib/errors.ts';
import { type Hostname, parseHostname, parseHostPattern } from './names.ts';

const STATUSES = ['301', '302', '303', '307', '308'];

/** Every path of one of an app's hostnames leads to the same path of another hostname. */
export interface Redirect {
  source: Hostname;
  destination: Hostname;
  status: number;
}

export function parseRedirect(source: string, destination: string, status = '301'): Redirect {
  if (!STATUSES.includes(status))
    throw new BerthError(`${shown(status)} is not the status of a redirect.`, {
      advice: 'Use 301 for a lasting one, which browsers remember, or 302 for one that you may take back.',
    });
  return {
    source: parseHostPattern(source),
    destination: parseHostname(destination),
    status: Number(status),
  };
}

/** After a 301 or a 302, a client would send a POST again as a GET. */
export function keepingMethod(status: number): number {
  return { 301: 308, 302: 307 }[status] ?? status;
}
