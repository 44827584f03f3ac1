import { BerthError, shown } from '../lib/errors.ts';
import { parsePort } from './names.ts';

export interface PortMapping {
  scheme: 'http' | 'https' | 'tcp' | 'grpc' | 'grpcs';
  hostPort: number;
  containerPort: number;
}

export function parsePortMapping(text: string): PortMapping {
  const [scheme = '', host = '', container = '', ...extra] = text.toLowerCase().split(':');
  const hostPort = parsePort(host);
  const containerPort = parsePort(container);
  if (!hostPort || !containerPort || extra.length > 0)
    throw new BerthError(`${shown(text)} is not a port mapping.`, {
      advice: 'Write scheme:host-port:container-port, such as http:80:3000.',
    });
  const refuse = (why: string, instead: string): never => {
    throw new BerthError(`Berth cannot map ${shown(text)}: ${why}.`, { advice: `Use ${instead}.` });
  };
  if (scheme === 'http' || scheme === 'tcp' || scheme === 'grpc') return { scheme, hostPort, containerPort };
  if (scheme !== 'https' && scheme !== 'grpcs')
    return refuse('it has no such scheme', 'http, https, tcp, grpc or grpcs');
  if (hostPort === 443) return { scheme, hostPort, containerPort };
  return refuse(
    'it speaks TLS only on port 443',
    `${scheme}:443:${containerPort}, or tcp:${hostPort}:${containerPort} for an app that speaks TLS itself`,
  );
}

export function describeMapping({ scheme, hostPort, containerPort }: PortMapping): string {
  return `${scheme}:${hostPort}:${containerPort}`;
}

export function isHttp({ scheme }: PortMapping): boolean {
  return scheme === 'http' || scheme === 'https';
}

/** No hostname picks the app on such a port, so it is one app's alone. */
export function takesWholePort({ scheme }: PortMapping): boolean {
  return scheme === 'tcp' || scheme === 'grpc';
}

/** The container ports that are not asked for a page. It is enough that they take a connection. */
export function nonHttpPorts(mappings: readonly PortMapping[]): number[] {
  const portsOf = (some: PortMapping[]): number[] => some.map(({ containerPort }) => containerPort);
  const http = portsOf(mappings.filter(isHttp));
  return [...new Set(portsOf([...mappings]))].filter((port) => !http.includes(port));
}

/** The container port that these make the app's $PORT: the one behind 80, or else the first that speaks HTTP. */
export function mappedWebPort(all: readonly PortMapping[]): number | undefined {
  const mappings = all.filter(isHttp);
  const behind = (port: number): PortMapping | undefined =>
    mappings.find(({ hostPort }) => hostPort === port);
  return (behind(80) ?? behind(443) ?? mappings[0])?.containerPort;
}
