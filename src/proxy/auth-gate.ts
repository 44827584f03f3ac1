import { MINUTE } from '../lib/amounts.ts';
import { Locks } from '../lib/locks.ts';
import { hashOf } from '../lib/secrets.ts';
import { rangeMatcher } from '../model/address-ranges.ts';
import type { HttpAuth } from '../model/http-auth.ts';
import { LIMITS } from '../model/limits.ts';
import { type Page, page } from './pages.ts';
import { matchesHash } from './passwords.ts';

const MOST_REMEMBERED = 10_000;
const ASK: Page = {
  ...page('unauthorised'),
  headers: { 'WWW-Authenticate': 'Basic realm="Restricted", charset="UTF-8"' },
};

/** Checks visitors' passwords. A hash is slow on purpose, so each right password is hashed once, and one at a time. */
export class AuthGate {
  /** By a digest of the stored hash and the password. A wrong one is forgotten as soon as that is known. */
  private readonly checks = new Map<string, true | Promise<boolean>>();
  private readonly hashing = new Locks<'all'>();
  /** By address, in this minute. */
  private guesses = { minute: 0, counts: new Map<string, number>() };

  /** Undefined lets the visitor in. Only a password that has not been seen yet has to be waited for. */
  refusalOf(auth: HttpAuth, header = '', address: string): Page | undefined | Promise<Page | undefined> {
    if (rangeMatcher(auth.addresses)(address)) return undefined;
    if (auth.users.length === 0) return page('forbidden');
    const given = String(Buffer.from(/^basic +(\S{1,2000})$/i.exec(header)?.[1] ?? '', 'base64'));
    const [, user, password] = /^([^:]*):(\P{Cc}+)$/u.exec(given) ?? [];
    if (password === undefined) return ASK;
    // A name that nobody has takes as long as one that somebody has.
    const hash = auth.users.find(([name]) => name === user)?.[1] ?? '';
    const key = hashOf(`${hash} ${password}`);
    const check = this.checks.get(key) ?? this.begin(key, address, () => matchesHash(password, hash));
    if (check === true) return undefined;
    return check ? check.then((isRight) => (isRight ? undefined : ASK)) : page('tooManyGuesses');
  }

  /** Undefined if there have been too many. */
  private begin(key: string, address: string, matches: () => Promise<boolean>): Promise<boolean> | undefined {
    const { guessesAMinute, waiting } = LIMITS.httpAuth;
    const minute = Math.floor(Date.now() / MINUTE);
    if (minute !== this.guesses.minute) this.guesses = { minute, counts: new Map() };
    const count = this.guesses.counts.get(address) ?? 0;
    if (count >= guessesAMinute || this.hashing.length('all') >= waiting) return undefined;
    this.guesses.counts.set(address, count + 1);
    if (this.checks.size >= MOST_REMEMBERED) this.checks.clear();
    const check = this.hashing.take('all', matches);
    this.checks.set(key, check);
    check.then(
      (isRight) => (isRight ? this.checks.set(key, true) : this.checks.delete(key)),
      () => this.checks.delete(key),
    );
    return check;
  }
}
