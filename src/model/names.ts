import { domainToASCII } from 'node:url';
import { BerthError, EXIT, shown } from '../lib/errors.ts';
import { LIMITS } from './limits.ts';

declare const brand: unique symbol;
export type Branded<Name extends string> = string & { readonly [brand]: Name };

export type AppName = Branded<'AppName'>;
export type Hostname = Branded<'Hostname'>;
export type KeyName = Branded<'KeyName'>;

/** The daemon's own pages are at berth.<domain>. No app has this name, so it stands for them where one is wanted. */
export const OWN_SITE = 'berth' as AppName;

const LABEL = /^[a-z0-9](?:[a-z0-9-]{0,61}[a-z0-9])?$/;

export function isAppName(text: string): text is AppName {
  return (
    text.length <= LIMITS.appNameLength &&
    !text.endsWith('.git') &&
    text.split('.').every((label) => LABEL.test(label))
  );
}

export function parseAppName(text: string): AppName {
  if (isAppName(text)) return text;
  const suggestion = text
    .slice(0, LIMITS.appNameLength)
    .toLowerCase()
    .replace(/\.git$/, '')
    .replace(/[^a-z0-9.]+/g, '-')
    .replace(/^[.-]+|[.-]+$/g, '');
  throw new BerthError(
    `${shown(text)} is not a valid app name. A name becomes a hostname: lower-case letters, digits, dashes ` +
      `and dots, at most 63 characters between dots and ${LIMITS.appNameLength} in all.`,
    { advice: `Use a name such as ${isAppName(suggestion) ? suggestion : 'my-app'}.` },
  );
}

/** The app that a git remote's path means: `app`, `app.git`, `/app`, `~/app` and `app/` are the same. */
export function parseRemotePath(path: string): AppName {
  return parseAppName(path.replace(/^\/?(?:~\/)?/, '').replace(/(?:\.git)?\/?$/, ''));
}

export function parseHostname(text: string): Hostname {
  const trimmed = text.trim().replace(/\.$/, '');
  const ascii = /^[\p{L}\p{M}\p{N}.-]+$/u.test(trimmed) ? toAscii(trimmed) : '';
  if (ascii.length <= 253 && ascii.split('.').every((label) => LABEL.test(label))) return ascii as Hostname;
  if (trimmed.includes('*')) {
    throw new BerthError(`${shown(text)} has a wildcard where none can be.`, {
      advice: "An app's domain may start with one, as in *.example.com. A global domain has none.",
    });
  }
  const pastedHost = /^(?:[a-z]+:\/\/)?([a-z0-9.-]+)(?::\d+)?(?:[/?#]|$)/i.exec(trimmed)?.[1];
  const example = pastedHost && pastedHost !== trimmed ? pastedHost.toLowerCase() : 'www.example.com';
  throw new BerthError(`${shown(text)} is not a valid hostname.`, {
    advice: `Give the bare name, with no scheme, port or path, such as ${example}.${/[^/]\/\w/.test(trimmed) ? ' For a path, see routes:add.' : ''}`,
  });
}

/** What an app can be served at: a hostname, `*.` and a hostname, or `_` for every name that no app has. */
export function parseHostPattern(text: string): Hostname {
  const [, rest] = /^\s*\*\.(.*)$/s.exec(text) ?? [];
  if (text.trim() === '_') return '_' as Hostname;
  return rest === undefined ? parseHostname(text) : (`*.${parseHostname(rest)}` as Hostname);
}

export function isExactHost(pattern: string): boolean {
  return !/^[*_]/.test(pattern);
}

/** The wildcards that cover a name, longest first. */
export function wildcardsOver(name: string): string[] {
  return [...name.matchAll(/\./g)]
    .map(({ index }) => `*${name.slice(index)}`)
    .filter((each) => each !== name);
}

// domainToASCII also rewrites numbers as IP addresses, so plain names stay away from it.
function toAscii(name: string): string {
  return /^[ -~]*$/.test(name) ? name.toLowerCase() : domainToASCII(name);
}

/** A name with a dot is a whole hostname. */
export function defaultHostname(app: AppName, domain: Hostname): Hostname {
  return (app.includes('.') ? app : `${app}.${domain}`) as Hostname;
}

export function parseKeyName(text: string): KeyName {
  if (/^[A-Za-z0-9][\w.@+-]{0,63}$/.test(text)) return text as KeyName;
  throw new BerthError(`${shown(text)} is not a valid key name.`, {
    advice: 'Use up to 64 letters, digits and . _ @ + -, such as ana-laptop.',
  });
}

export function parsePort(text: string): number | undefined {
  return /^\d{1,5}$/.test(text) && Number(text) <= 65535 ? Number(text) : undefined;
}

/** A relative path that stays inside its tree, and means the same to a shell and in a Dockerfile. */
export function isPlainPath(path: string): boolean {
  return (
    /^(?:[\w@.+][\w@.+-]*(?:\/|$))+$/.test(path) && !path.split('/').includes('..') && path.length <= 250
  );
}

/** Only this machine can be reached by it, and browsers trust it as they do HTTPS. */
export function isLocalName(hostname: string): boolean {
  return /(?:^|\.)localhost$/.test(hostname);
}

/** Such as `ffmpeg` or `libvips42=8.16.1-1`. Undefined for what apt would take for an option, a pattern or a removal. */
export function systemPackageName(text: string): string | undefined {
  const name = text.replace(/^[^=]*/, (head) => head.toLowerCase());
  return /^[a-z\d][a-z\d+.-]{0,98}[a-z\d+](?::[a-z\d]{1,20})?(?:=\d[\w+.:~-]{0,98}\w)?$/.test(name)
    ? name
    : undefined;
}

/** A limited key gets the same answer about an app that is not its own. */
export function noSuchApp(name: AppName, mayBeNew = false): BerthError {
  return new BerthError(`App ${name} does not exist`, {
    advice: mayBeNew ? 'If the name is right, first run' : 'See the apps that do with',
    command: mayBeNew ? `apps:create ${name}` : 'apps:list',
    exitCode: EXIT.noSuchApp,
  });
}
