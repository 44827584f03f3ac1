import { posix } from 'node:path';
import { BerthError } from '../lib/errors.ts';
import { credentialsIn } from '../model/credentials.ts';
import type { GitRemote } from '../model/followed.ts';

const SCP_LIKE = /^((?:\w[\w.-]*@)?)([a-z0-9][a-z0-9.-]*):(?![:-]|\/\/)([^\s\p{Cc}@]+)$/iu;
const PROTOCOLS = ['https:', 'http:', 'ssh:', 'git:'];

/** Only a repository on the network: a path or a helper such as ext:: would reach into the server. */
export function parseGitRemote(text: string): GitRemote {
  if (SCP_LIKE.test(text) && !text.startsWith('file:')) return { url: text };
  const url = URL.canParse(text) ? new URL(text) : undefined;
  if (
    !url ||
    !PROTOCOLS.includes(url.protocol) ||
    !/^[a-z0-9[]/i.test(url.hostname) ||
    url.username.startsWith('-')
  ) {
    throw new BerthError('That is not the URL of a git repository.', {
      advice: 'Give one such as https://git.example.com/team/app.git or git@git.example.com:team/app.git',
    });
  }
  const credentials = url.protocol.startsWith('http') ? credentialsIn(url) : undefined;
  Object.assign(url, { password: '', hash: '', ...(credentials && { username: '' }) });
  return { url: url.href, ...(credentials && { credentials }) };
}

export function describeRemote({ url }: GitRemote): string {
  return url.replace(/\?.*/s, '');
}

/** With its port, if the URL names one. */
export function hostOf({ url }: GitRemote): string {
  return (SCP_LIKE.exec(url)?.[2] ?? new URL(url).host).toLowerCase();
}

export function isHttp({ url }: GitRemote): boolean {
  return /^https?:\/\//.test(url);
}

/** `../lib.git` beside `base`. It stays on the same host, and so keeps the credentials. */
export function resolveRelative(base: GitRemote, relative: string): GitRemote {
  const [, user, host, path] = SCP_LIKE.exec(base.url) ?? [];
  if (path !== undefined) return parseGitRemote(`${user}${host}:${posix.join(path, relative)}`);
  const url = new URL(base.url);
  url.pathname = posix.join(url.pathname, relative);
  return { ...base, url: url.href };
}
