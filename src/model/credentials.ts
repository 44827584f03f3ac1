import { BerthError, shown } from '../lib/errors.ts';

const RESERVED_HEADERS = /^(?:host|connection|content-length|transfer-encoding|upgrade|expect|range|if-.*)$/;

export interface Credentials {
  user: string;
  password: string;
}

export interface HostCredentials extends Credentials {
  /** A hostname, perhaps with a port. */
  host: string;
}

/** Takes the host out of a pasted URL. */
export function parseLoginHost(text: string): string {
  const host = /^(?:[a-z]+:\/\/)?([a-z0-9][a-z0-9.-]*(?::\d{1,5})?)(?:\/.*)?$/.exec(
    text.trim().toLowerCase(),
  )?.[1];
  if (host) return host;
  throw new BerthError(`${text.includes('@') ? 'That' : shown(text)} is not a hostname.`, {
    advice: 'Give the name alone or with a port, such as git.example.com:8443.',
  });
}

export function checkCredentials(credentials: Credentials): Credentials {
  if (credentials.password === '' || !/^[^\p{Cc}:]+$/u.test(credentials.user)) {
    throw new BerthError('A login needs a password, and a user name with no colon in it.', {
      advice: 'Give both and try again.',
    });
  }
  return credentials;
}

/** The user and password written into a URL, if any. */
export function credentialsIn({ username, password }: URL): Credentials | undefined {
  const decode = (text: string): string =>
    text.replace(/(?:%[0-9a-f]{2})+/gi, (run) => Buffer.from(run.replaceAll('%', ''), 'hex').toString());
  return username || password ? { user: decode(username), password: decode(password) } : undefined;
}

export function basicToken({ user, password }: Credentials): string {
  return Buffer.from(`${user}:${password}`).toString('base64');
}

/** From `Name: value`. */
export function parseHeader(text: string): [name: string, value: string] {
  const [, name = '', value = ''] = /^\s*([\w-]+)\s*:(.*)$/s.exec(text) ?? [];
  return [name.toLowerCase(), value.trim()];
}

export function checkHeaders(headers: ReadonlyMap<string, string>): Record<string, string> {
  if ([...headers].every(([name, value]) => name && !RESERVED_HEADERS.test(name) && /^[ -~]+$/.test(value)))
    return Object.fromEntries(headers);
  throw new BerthError('That token or header cannot be sent.', {
    advice: 'Give one line of plain ASCII. A header is written as in: --header PRIVATE-TOKEN:<token>',
  });
}
