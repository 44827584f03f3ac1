import { posix } from 'node:path';
import { BerthError, shown } from '../../lib/errors.ts';
import { parseEnvFile } from '../../model/env-file.ts';

/** A restic repository, in the form that restic takes. */
export type Location = { url: string } & (
  | { kind: 's3' }
  | { kind: 'sftp'; user: string; host: string; port: string }
  | { kind: 'directory' }
);

/** restic's own variables, so that the same lines work with restic itself. */
export type Secrets = Partial<Record<(typeof VARIABLES)[number], string>>;

/** Where backups go. It is stored. */
export interface Destination {
  location: Location;
  secrets: Secrets;
  setUpAt: number;
}

const VARIABLES = [
  'RESTIC_PASSWORD',
  'AWS_ACCESS_KEY_ID',
  'AWS_SECRET_ACCESS_KEY',
  'AWS_SESSION_TOKEN',
  'AWS_DEFAULT_REGION',
] as const;
const HOST = String.raw`([a-z0-9][a-z0-9.-]*|\[[0-9a-f:]+\])`;
const USER = String.raw`(\w[\w.-]*)`;
const S3 = new RegExp(String.raw`^(?:s3:(?!//))?(https?://)?${HOST}(:\d{1,5})?/([\w-][\w./+=-]*)$`, 'i');
const SFTP_URL = new RegExp(String.raw`^sftp://${USER}@${HOST}(?::(\d{1,5}))?/([\w./+=@ -]+)$`, 'i');
const SFTP = new RegExp(String.raw`^sftp:${USER}@${HOST}():([\w./+=@ -]+)$`, 'i');

export function parseLocation(given: string): Location {
  const text = given.trim().replace(/(?<=\w)\/+$/, '');
  const directory = /^\/[^\p{Cc}]+$/u.test(text) && posix.resolve(text).trim();
  if (directory && directory === posix.resolve(directory) && directory !== '/')
    return { kind: 'directory', url: directory };
  if (
    /:.*@/.test(text.replace(/^(?:s3:|sftp:)?(?:https?:)?/i, '')) &&
    !SFTP.test(text) &&
    !SFTP_URL.test(text)
  )
    throw new BerthError('That address has a password in it, where others could read it.', {
      advice: 'Leave it out. Keys for S3 go on standard input, and for SFTP Berth has an SSH key.',
    });
  const [, user, host = '', port, path = ''] = SFTP_URL.exec(text) ?? SFTP.exec(text) ?? [];
  if (user) {
    const url =
      port || host.startsWith('[')
        ? `sftp://${user}@${host}:${port || 22}/${path}`
        : `sftp:${user}@${host}:${path}`;
    return { kind: 'sftp', url, user, host: host.replace(/^\[|\]$/g, ''), port: port || '22' };
  }
  const [, scheme, server, s3Port = '', bucket] = /^(?:s3|https?):/i.test(text) ? (S3.exec(text) ?? []) : [];
  if (server)
    return {
      kind: 's3',
      url: `s3:${(scheme ?? 'https://').toLowerCase()}${server.toLowerCase()}${s3Port}/${bucket}`,
    };
  throw new BerthError(
    /^s3:\/\//i.test(text)
      ? 'A bucket needs the address of its provider too.'
      : `${text.includes('@') ? 'That' : shown(text)} is not a place for backups.`,
    {
      advice:
        'Write s3:https://<endpoint>/<bucket>, or sftp:<user>@<host>:<path>, or the full path of a directory.',
    },
  );
}

/** Takes a password alone on one line, or lines of KEY=value. No message repeats any of it. */
export function parseSecrets(text: string): Secrets {
  const hasKeys = /^\s*(?:export\s+)?(?:RESTIC|AWS)_\w+\s*=/im.test(text);
  const password = text.trim();
  if (!hasKeys && !/[\n\0]/.test(password)) return password === '' ? {} : { RESTIC_PASSWORD: password };
  const advice = `Send a password alone, or lines of KEY=value for ${VARIABLES.join(', ')}.`;
  if (!hasKeys || text.includes('\0'))
    throw new BerthError('Standard input is neither a password nor lines of keys.', { advice });
  // A shell, and a .env, take the rest of such a line for a comment, and its writer may not have meant one.
  if (
    /^[^\S\n]*(?:export\s+)?RESTIC_PASSWORD[^\S\n]*=(?![^\S\n]*(?:['"]|berth_\w+\s)).*[^\S\n]#/im.test(text)
  )
    throw new BerthError(
      'RESTIC_PASSWORD has a # after a space, which may begin a comment or be part of the password.',
      {
        advice:
          "Put the password in single quotes, as in RESTIC_PASSWORD='my phrase #1'. A repository that was set up with this very line has only the part before the #.",
      },
    );
  const secrets: Secrets = {};
  for (const [given, value] of parseEnvFile(text)) {
    const name = given.toUpperCase().replace(/^AWS_REGION$/, 'AWS_DEFAULT_REGION');
    const known = VARIABLES.find((each) => each === name);
    if (known && value.trim() !== '') secrets[known] = value;
    // The lines that are kept for a recovery name the repository too.
    else if (name !== 'RESTIC_REPOSITORY')
      throw new BerthError(known ? `${known} is empty.` : `Berth does not take ${shown(given)}.`, { advice });
  }
  return secrets;
}
