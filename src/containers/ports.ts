import type { Config } from '../model/config.ts';
import type { Image } from '../runtime/runtime.ts';

const DEFAULT_PORT = 5000;
const USUAL_WEB_PORTS = [3000, 5000, 8000, 8080, 80];
// Debuggers and REPLs. Above these lie the ports that people pick to keep one out of the way.
const BACK_DOORS = { known: [5005, 5555, 7888, 9229], from: 32_768 };

export interface WebPorts {
  /** The app's $PORT, which is used as soon as it answers. */
  main: number;
  /** The other exposed ports, best first. */
  others: readonly number[];
  /** Those of the others that may be used when the main one stays silent. */
  fallbacks: readonly number[];
}

export function webPorts(
  image: Pick<Image, 'tcpPorts' | 'env'>,
  config: Config,
  previous?: number,
  /** What the live release listens on, if that is known. */
  inUse?: readonly number[],
  /** Those that are mapped for TCP or gRPC. One of them is the app's main port only if it has no other. */
  nonHttp: readonly number[] = [],
): WebPorts {
  const exposed = image.tcpPorts.filter((port) => !nonHttp.includes(port));
  const own = image.tcpPorts.filter((port) => String(port) === image.env.get('PORT'));
  const configured = config.has('PORT') ? [Number(config.get('PORT'))] : [];
  const usual = USUAL_WEB_PORTS.filter((port) => exposed.includes(port));
  const [main = DEFAULT_PORT, ...others] = new Set([
    ...configured,
    ...own,
    ...usual,
    ...exposed.toSorted((a, b) => a - b),
    ...nonHttp.filter((port) => image.tcpPorts.includes(port)),
    ...(configured.length + image.tcpPorts.length === 0 ? [DEFAULT_PORT] : []),
    ...nonHttp,
  ]);
  // While the port that serves the site is still on offer, a broken release must not pass on its metrics port.
  const keepsPrevious = [main, ...others].some((port) => port === previous);
  const isBackDoor = (port: number): boolean => BACK_DOORS.known.includes(port) || port >= BACK_DOORS.from;
  // But the site may move to a usual web port that had no other job.
  const isFree = (port: number): boolean =>
    inUse !== undefined && usual.includes(port) && !inUse.includes(port);
  const mayServe = (port: number): boolean =>
    keepsPrevious
      ? port === previous || isFree(port)
      : !isBackDoor(port) || isBackDoor(main) || nonHttp.includes(port);
  return { main, others, fallbacks: others.filter(mayServe) };
}
