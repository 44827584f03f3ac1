import { BerthError, shown } from '../lib/errors.ts';

/** Who may visit an app. It is stored as JSON. */
export interface HttpAuth {
  isOn: boolean;
  users: [name: string, hash: string][];
  /** Addresses and ranges that need no password. */
  addresses: string[];
  /** A limited key has set it, so for a preview the server's own password goes first. */
  yieldsToServer?: boolean;
}

export const NO_HTTP_AUTH: HttpAuth = { isOn: false, users: [], addresses: [] };

export function parseUserName(text: string): string {
  if (/^[^\s:\p{C}]{1,100}$/u.test(text)) return text;
  throw new BerthError(`${shown(text.replace(/:.*/s, ':...'))} is not a user name.`, {
    advice: 'Use up to 100 characters, with no colon or space.',
  });
}
