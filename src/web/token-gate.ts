import type { IncomingMessage } from 'node:http';
import type { Caller } from '../commands/command.ts';
import type { Sessions } from '../commands/sessions.ts';
import { scoped } from '../lib/cancellation.ts';
import { hashOf, tokenAuthor } from '../lib/secrets.ts';
import { LIMITS } from '../model/limits.ts';
import type { Store } from '../store/store.ts';
import { type Exchange, Refusal } from './exchange.ts';
import { TOKENS } from './settings.ts';

/** Lets a request in by its token. What the token may do is the dispatcher's to say. */
export class TokenGate {
  private readonly underWay = new Map<string, number>();

  constructor(private readonly parts: { store: Store; sessions: Sessions }) {}

  /** It comes before any request for a password, so that git has not sent one yet. */
  requireSafeTransport({ origin }: Exchange): void {
    if (origin.scheme === 'https' || this.parts.store.settings.computed(undefined, TOKENS.allowHttp)) return;
    throw new Refusal(
      403,
      'Tokens and secrets are refused over plain HTTP, where others on the way can read them.',
      {
        advice: 'Use https:// in the URL. On a network that you trust, an administrator can run',
        command: 'tokens:set allow-http true',
      },
    );
  }

  /** The signal that `work` gets also aborts if the token is revoked. `scheme` is the one that a client is asked for. */
  async admit<T>(
    exchange: Exchange,
    work: (caller: Caller, signal: AbortSignal) => Promise<T>,
    scheme: 'Basic' | 'Bearer',
  ): Promise<T> {
    const { sessions, store } = this.parts;
    this.requireSafeTransport(exchange);
    const offered = secretsIn(exchange.request);
    const [token] = offered.flatMap((secret) => store.tokens.withHash(hashOf(secret)) ?? []);
    if (!token)
      throw new Refusal(
        401,
        offered.length > 0
          ? 'That token is not known here. It may have been revoked.'
          : 'This needs a token.',
        { advice: 'An administrator makes one with', command: 'tokens:create <app>' },
        { 'WWW-Authenticate': `${scheme} realm="Berth"` },
      );
    const { name, hash } = token;
    if (Number(this.underWay.get(hash)) >= LIMITS.tokens.requestsAtOnce)
      throw new Refusal(429, `A token can have ${LIMITS.tokens.requestsAtOnce} requests under way.`, {
        advice: 'Try again when one has ended.',
      });
    store.tokens.noteUse(token);
    this.count(hash, 1);
    return scoped([exchange.signal], (scope) =>
      work({ via: 'token', name, hash }, scope.signal).finally(
        sessions.register(tokenAuthor(name), (reason) => scope.abort(reason)),
      ),
    ).finally(() => this.count(hash, -1));
  }

  private count(hash: string, change: number): void {
    const now = (this.underWay.get(hash) ?? 0) + change;
    if (now > 0) this.underWay.set(hash, now);
    else this.underWay.delete(hash);
  }
}

/** A bearer token, or a user name and a password, since people put a token in either. */
export function secretsIn({ headers }: IncomingMessage): string[] {
  const [, scheme = '', value = ''] = /^(basic|bearer) +(\S+)$/i.exec(headers.authorization ?? '') ?? [];
  const secrets =
    scheme.toLowerCase() === 'basic' ? Buffer.from(value, 'base64').toString().split(':').slice(-2) : [value];
  return secrets.map((each) => each.trim()).filter(Boolean);
}
