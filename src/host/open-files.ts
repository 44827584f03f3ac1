import { readFileSync } from 'node:fs';
import { LIMITS } from '../model/limits.ts';

let limit: number | undefined;

/**
 * For containers. Docker's own default is 1,024 in some versions and a billion in others, which Erlang and old Java
 * cannot cope with. A server that is itself a container may allow less, and Docker would then start nothing.
 */
export function openFileLimit(): number {
  const hardLimit = (): number =>
    Number(/^Max open files +\S+ +(\d+)/m.exec(readFileSync('/proc/self/limits', 'utf8'))?.[1]);
  limit ??= Math.min(LIMITS.openFiles, hardLimit() || LIMITS.openFiles);
  return limit;
}
