import { BerthError, shown } from '../lib/errors.ts';
import { parsePort } from './names.ts';

export interface PortMapping {
  scheme: 'http' | 'https';
  hostPort: number;
  containerPort: number;
}

export function parsePortMapping(text: string): PortMapping {
  const [scheme = '', host = '', container = '', ...extra] = text.toLowerCase().split(':');
  const [hostPort, containerPort] = [parsePort(host), parsePort(container)];
  if (!hostPort || !containerPort || extra.length > 0)
    throw new BerthError(`${shown(text)} is not a port mapping.`, {
      advice: 'Write scheme:host-port:container-port, such as http:80:3000.',
    });
  if (scheme === 'http' || (scheme === 'https' && hostPort === 443))
    return { scheme, hostPort, containerPort };
  throw new BerthError(`Berth cannot map ${shown(text)}: it routes HTTP only.`, {
    advice: `Use http:${hostPort}:${containerPort}.`,
  });
}

export function describeMapping({ scheme, hostPort, containerPort }: PortMapping): string {
  return `${scheme}:${hostPort}:${containerPort}`;
}

/** The container port that these make the app's $PORT: the one behind 80, or else the first. */
export function mappedWebPort(mappings: readonly PortMapping[]): number | undefined {
  const behind = (port: number): PortMapping | undefined =>
    mappings.find(({ hostPort }) => hostPort === port);
  return (behind(80) ?? behind(443) ?? mappings[0])?.containerPort;
}
