import { posix } from 'node:path';
import { BerthError, shown } from '../lib/errors.ts';

// Where Dokku keeps them, which people's scripts spell out.
export const DOKKU_STORAGE = '/var/lib/dokku/data/storage';

/** In the storage directory, what a restore has unpacked has a name that begins so. No volume's name does. */
export const RESTORING = '.restoring';

export interface Mount {
  /** The name of a directory that Berth keeps, or an absolute path on the server. */
  source: string;
  target: string;
  readOnly: boolean;
  /** Left out, every container of the app has it. */
  processType?: string;
  /** `deploy` is the app's processes, and `run` its one-off containers. Left out, both. */
  phase?: 'deploy' | 'run';
}

/** Also true of the directory itself. */
export function isWithin(path: string, directory: string): boolean {
  return `${path}/`.startsWith(`${directory}/`);
}

export function isVolumeName(text: string): boolean {
  return /^[a-zA-Z0-9][\w.-]{0,99}$/.test(text);
}

export function parseVolumeName(text: string): string {
  if (isVolumeName(text)) return text;
  throw new BerthError(`${shown(text)} is not a name for storage.`, {
    advice: 'Use up to 100 letters, digits and . _ -, such as shop-uploads.',
  });
}

export function parseAbsolutePath(text: string, what: string): string {
  const path = posix.normalize(text).replace(/\/$/, '');
  if (/^\/[^\p{Cc}:]{1,1000}$/u.test(path) && !text.split('/').includes('..')) return path;
  throw new BerthError(`${shown(text)} is not ${what}.`, {
    advice: 'Give an absolute path other than /, such as /app/data.',
  });
}

/** `source:target[:options]`, as for `docker run -v`. */
export function parseMount(text: string): Mount {
  const [source = '', target, options = 'rw', ...extra] = text.split(':');
  const flags = options.split(',');
  if (
    target === undefined ||
    extra.length > 0 ||
    !flags.every((flag) => ['ro', 'rw', 'z', 'Z'].includes(flag))
  ) {
    throw new BerthError(`${shown(text)} is not a mount.`, {
      advice:
        'Write <name>:<directory in the container>, with :ro after it for read-only, such as uploads:/app/uploads.',
    });
  }
  const directory = parseAbsolutePath(target, 'a directory in the container');
  if (/^\/(?:proc|sys|dev)(?:\/|$)/.test(directory))
    throw new BerthError(`${directory} is the container's own.`, {
      advice: 'Choose another directory, such as /app/data.',
    });
  return {
    source: source.includes('/')
      ? parseAbsolutePath(source, 'a directory on the server')
      : parseVolumeName(source),
    target: directory,
    readOnly: flags.includes('ro'),
  };
}
