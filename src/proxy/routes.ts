import type { Certificate } from '../model/certificate.ts';
import type { HttpAuth } from '../model/http-auth.ts';
import { type AppName, type Hostname, wildcardsOver } from '../model/names.ts';
import { isBelow, normalPath } from '../model/path-routes.ts';
import type { DrainLimits } from './traffic.ts';

const LONGEST_HOSTNAME = 253;

export interface Backend {
  containerId: string;
  address: string;
  port: number;
}

/** `starting` holds requests for a while, and `asleep` does so while it wakes the app. The rest get a page at once. */
export type Route =
  | { state: 'serving'; backends: readonly Backend[] }
  | { state: 'starting' | 'asleep'; holdMs?: number }
  | { state: 'down' | 'stopped' | 'undeployed' | 'unknown' };

/** How an app's requests are treated. What is left out is off, or has no limit. */
export interface Rules {
  /** Names its log files. No other app has had it. */
  logName?: string | undefined;
  logsAccess?: boolean;
  /** Its requests have to be noticed, since it sleeps when there are none. */
  maySleep?: boolean;
  maxBodyBytes?: number | undefined;
  connectMs?: number | undefined;
  sendMs?: number | undefined;
  readMs?: number | undefined;
  buffers?: boolean;
  /** An upload is taken whole before the app sees it. */
  spools?: boolean | undefined;
  /** It sends answers that nginx cannot pass on. */
  avoidsNginx?: boolean | undefined;
  auth?: HttpAuth | undefined;
  /** A preview runs unreviewed code, and its password may open other sites too. */
  hidesPassword?: boolean | undefined;
  /** The name of the cookie that keeps a visitor with one container. */
  stickyCookie?: string | undefined;
  /** The container port that gets gRPC calls. */
  grpcPort?: number | undefined;
  /** The rest go by the hostname, so those of an app on a path are not used. */
  snippet?: string | undefined;
  /** Every request is redirected, to one of these origins. */
  moved?: { status: number; fromHttp: string; fromHttps: string } | undefined;
  trusted?: readonly string[];
  redirects?: boolean;
  hsts?: string | undefined;
}

export type Destination = Route & {
  app?: AppName;
  rules?: Rules;
  /** Set during maintenance: its page, or empty for the plain one. */
  maintenance?: string | undefined;
};

export type Entry = Destination & {
  certificate?: Certificate | undefined;
  /** Berth answers here itself. */
  isOwn?: boolean;
  /** For an extra port that does not speak HTTP/1. */
  protocol?: 'tcp' | 'grpc';
  /** Longest first. */
  paths?: readonly [prefix: string, Destination][];
};

/** By hostname, `*.` pattern or `_` for any other. A route on one of the extra ports has `:port` after that. */
export type RouteTable = ReadonlyMap<string, Entry>;

/** An exact name wins, and then the longest wildcard, which covers any depth. */
export function findRoute(table: RouteTable, host: string, extraPort?: number): Entry | undefined {
  const suffix = extraPort ? `:${extraPort}` : '';
  const name = routeKey(host);
  // With a colon left in it, it could pass for a name on an extra port.
  if (name.length > LONGEST_HOSTNAME || name.includes(':')) return table.get(`_${suffix}`);
  const exact = table.get(name + suffix);
  if (exact) return exact;
  return [...wildcardsOver(name), '_'].map((pattern) => table.get(pattern + suffix)).find(Boolean);
}

export function destinationOf(entry: Entry | undefined, target: string): Destination | undefined {
  if (!entry?.paths) return entry;
  const path = normalPath(target);
  return entry.paths.find(([prefix]) => isBelow(path, prefix))?.[1] ?? entry;
}

/** The key that a Host header stands for, whatever its case, port or trailing dot. */
export function routeKey(host: string): Hostname {
  return host.toLowerCase().replace(/\.?(?::\d*)?$/, '') as Hostname;
}

export interface Drainee {
  id: string;
  address: string | undefined;
}

/** What the deploy side needs from a proxy. */
export interface AppProxy {
  /** Every request that arrives after this returns goes where the new table says. */
  setRoutes(table: RouteTable): void;
  /** Resolves once the table's certificates and limits hold too. Rejects if nginx will not take them. */
  settled(): Promise<void>;
  /** Until this is called, nginx goes on sending to the containers that the last daemon knew, as none can have moved. */
  forgetOldAddresses(): void;
  /** Resolves when the container has no request in flight, or its time to finish them is up. */
  drained(container: Drainee, signal: AbortSignal, limits?: DrainLimits): Promise<void>;
  /** When an app that may sleep last had a request, which is now if it has one in flight. */
  lastUsed(logName: string, backends: readonly Backend[]): Promise<number>;
  /** When the container last sent a visitor anything, or 0. Behind nginx, only the access log tells. */
  lastAnswered(logName: string, backend: Backend): Promise<number>;
  /** Listens on these too, and on no others. Rejects if one cannot be had, having opened the rest. */
  setExtraPorts(ports: readonly number[]): Promise<void>;
  /** ACME's tokens, with their answers. */
  readonly challenges: Map<string, string>;
}
