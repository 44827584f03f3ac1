import type { IncomingMessage } from 'node:http';
import { isIP } from 'node:net';
import { peerAddress } from '../host/sockets.ts';
import { rangeMatcher } from '../model/address-ranges.ts';

/** Who sent a request, and to what. */
export interface Origin {
  address: string;
  scheme: string;
  port: string;
}

/** `isFromNginx` only for the socket that nothing but nginx can open. */
export function originOf(
  request: IncomingMessage,
  isFromNginx: boolean,
  trusted: readonly string[] | undefined,
): Origin {
  const peer = isFromNginx ? toldByNginx(request) : seenOn(request);
  if (!trusted?.length) return peer;
  return behindProxies(peer, request.headers, rangeMatcher(trusted));
}

/** As nginx does: the last address that no trusted proxy has. What lies before that is the client's own claim. */
export function behindProxies(
  peer: Origin,
  headers: IncomingMessage['headers'],
  isTrusted: (address: string) => boolean,
): Origin {
  const hops = String(headers['x-forwarded-for'] ?? '')
    .split(/[\s,]+/)
    .filter(Boolean);
  let { address } = peer;
  while (isTrusted(address)) {
    const hop = (hops.pop() ?? '').replace(/^\[(.*)\]:\d+$|^([\d.]+):\d+$/, '$1$2');
    if (!isIP(hop) || hop.includes('%')) break;
    address = hop;
  }
  if (address === peer.address) return peer;
  const scheme = claimedScheme(headers) ?? peer.scheme;
  return { address, scheme, port: scheme === 'https' ? '443' : '80' };
}

export function claimedScheme(headers: IncomingMessage['headers']): string | undefined {
  return /(?:^|,)\s*(https?)$/i.exec(String(headers['x-forwarded-proto']).slice(-100))?.[1]?.toLowerCase();
}

function seenOn({ socket }: IncomingMessage): Origin {
  return {
    address: peerAddress(socket),
    scheme: 'encrypted' in socket ? 'https' : 'http',
    port: String(socket.localPort),
  };
}

function toldByNginx({ headers }: IncomingMessage): Origin {
  const [address = '', scheme = 'http', port = ''] = String(headers['x-berth-peer']).split(' ');
  return { address, scheme, port };
}
