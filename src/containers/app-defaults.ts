import { randomBytes } from 'node:crypto';
import { availableParallelism, totalmem } from 'node:os';
import { MIB } from '../lib/amounts.ts';
import type { Config } from '../model/config.ts';
import { type Candidate, environmentOf } from '../model/release.ts';
import type { ResourceLimits } from '../model/resources.ts';
import type { SecretKind, Traits } from '../model/traits.ts';
import type { Image } from '../runtime/runtime.ts';
import { linkVariables } from './link-variables.ts';

const PER_PROCESS_BYTES = 256 * MIB;
const PER_THREAD_BYTES = 16 * MIB;
// A container with no limit shares the server with other apps, their databases and builds.
const SHARE_OF_SERVER = 0.25;

export function newSecret(kind: SecretKind): string {
  return kind === 'laravel'
    ? `base64:${randomBytes(32).toString('base64')}`
    : randomBytes(64).toString('hex');
}

/** What a database link adds to the containers of a release. An image's own ENV is its author's choice, and stays. */
export function linkDefaults(release: Candidate, image: Image): Config {
  const config = new Map([...image.env, ...environmentOf(release)]);
  return linkVariables(config, release.tasks.traits ?? {}, image.env.has('JAVA_HOME'));
}

/** gunicorn reads both of these, and its command line wins over them. The app's config goes on top. */
export function workerDefaults(
  { concurrency }: Traits,
  { cores = availableParallelism(), memoryBytes = totalmem() * SHARE_OF_SERVER }: ResourceLimits,
): Config {
  if (!concurrency) return new Map();
  const within = (least: number, most: number, ...wanted: number[]): number =>
    Math.max(least, Math.floor(Math.min(most, ...wanted)));
  const processes =
    concurrency === 'processes' ? within(1, 4, Math.ceil(cores), memoryBytes / PER_PROCESS_BYTES) : 1;
  const threads = within(4, 16, (8 * cores) / processes, memoryBytes / processes / PER_THREAD_BYTES);
  return new Map([
    ['WEB_CONCURRENCY', String(processes)],
    ['GUNICORN_CMD_ARGS', `--threads ${threads}`],
  ]);
}
