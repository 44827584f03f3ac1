import { LIMITS } from '../../model/limits.ts';
import type { AppName } from '../../model/names.ts';

export type Purpose = 'alerts' | 'drains';

/** A service elsewhere that gets alerts or logs. It is stored as JSON, and its URL and headers are secrets. */
export interface Receiver {
  id: string;
  /** Null for the whole server. */
  app: AppName | null;
  name: string;
  /** The format that it takes, such as slack or syslog. */
  type: string;
  url: string;
  headers: Record<string, string>;
  author: string;
  /** A limited key added it, so it has to be at a public address. */
  publicOnly: boolean;
  wantsDeploys?: boolean;
}

/** All of its URL that is no secret. Many services have their token in the path. */
export function originOf({ url }: Pick<Receiver, 'url'>): string {
  const { protocol, host } = new URL(url);
  return `${protocol}//${host}`;
}

/** The words that name it in a command. */
export function wordsFor({ name, app }: Pick<Receiver, 'name' | 'app'>): string {
  return app ? `${name} --app ${app}` : name;
}

/** The pause after that many failures in a row. */
export function retryPauseMs(failures: number): number {
  return Math.min(1000 * 2 ** failures, LIMITS.receivers.longestPauseMs);
}
