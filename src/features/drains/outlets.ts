import { BerthError } from '../../lib/errors.ts';
import type { Receiver } from '../receivers/index.ts';
import { HttpOutlet } from './http-outlet.ts';
import type { Outlet } from './outlet.ts';
import { messageBytesOf } from './syslog-messages.ts';
import { SyslogOutlet } from './syslog-outlet.ts';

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

export function drainTypeOf(url: URL): string {
  const type = TYPES.get(url.protocol);
  if (type === 'http') return type;
  if (!type || url.username)
    throw new BerthError(type ? 'Syslog has no login.' : 'A drain cannot have that kind of URL.', {
      advice:
        'Give https://..., or a host and a port after syslog:// for TCP, syslog+tls:// or syslog+udp://.',
    });
  // A wrong max-bytes is refused now, and not at the first line.
  messageBytesOf(url);
  return type;
}

export function openOutlet(drain: Receiver, server: string): Outlet {
  return drain.type === 'http' ? new HttpOutlet(drain, server) : new SyslogOutlet(drain, server);
}
