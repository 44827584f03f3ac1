import { BerthError } from '../lib/errors.ts';
import type { Hostname } from '../model/names.ts';

/** What the ways in that go by a key or a token have in common. */
export class Sessions {
  private readonly open = new Set<{ key: string; end(reason: Error): void }>();

  constructor(private readonly hostname: () => Hostname) {}

  /** Returns the function to call when the login is over. */
  register(key: string, end: (reason: Error) => void): () => void {
    const session = { key, end };
    this.open.add(session);
    return () => void this.open.delete(session);
  }

  /** Stops what the key has under way. */
  close(key: string): void {
    const reason = new BerthError(
      `The access of ${key.includes(':') ? `this ${key.split(':')[0]}` : `the key ${key}`} has changed.`,
      {
        advice: 'Connect again, or ask an administrator.',
      },
    );
    for (const session of this.open) if (session.key === key) session.end(reason);
  }

  /** What that caller types in front of a command. */
  programOf(user: string | undefined, port: number | undefined): string {
    return `ssh ${port === 22 ? '' : `-p ${port} `}${/^\w[\w.-]{0,31}$/.test(user ?? '') ? user : 'berth'}@${this.hostname()}`;
  }
}

/** The one variable that a client may set. */
export function isGitProtocol(value: string | undefined): value is string {
  return /^version=[012]$/.test(value ?? '');
}
