import { randomBytes } from 'node:crypto';
import { BerthError } from '../../lib/errors.ts';
import { hashOf, isSameSecret } from '../../lib/secrets.ts';
import { type Hostname, parseHostname, parseKeyName } from '../../model/names.ts';
import { parsePublicKeys } from '../../model/public-key.ts';
import type { Store } from '../../store/store.ts';
import type { Domains } from '../domains/index.ts';
import type { Renewals } from '../tls/index.ts';
import { LETSENCRYPT } from '../tls/index.ts';
import { SetupTokenTable } from './token-table.ts';

export const SETUP_PATH = '/berth-setup';

export interface Answers {
  key: string;
  domain: string;
  email: string;
}

/** A refusal, with the answer that it is about. */
export class BadAnswer extends BerthError {
  constructor(
    readonly field: keyof Answers,
    { message, details }: BerthError,
  ) {
    super(message, details);
  }
}

/** Lets whoever has a one-time token add the first key. Only the token's hash is stored. */
export class FirstSetup {
  constructor(
    private readonly store: Store,
    private readonly domains: Domains,
    private readonly renewals: Renewals,
  ) {}

  /** Any earlier token stops working. */
  newToken(): string {
    if (this.store.keys.all().length > 0)
      throw new BerthError('The setup page is only for the first key, and there is one.', {
        advice: 'Add another with',
        command: 'ssh-keys:add <name> <key.pub>',
      });
    const token = randomBytes(24).toString('base64url');
    this.store.table(SetupTokenTable).set(hashOf(token));
    return token;
  }

  isOpen(): boolean {
    return this.wantedHash() !== undefined;
  }

  admits(token: string): boolean {
    const wanted = this.wantedHash();
    return wanted !== undefined && isSameSecret(hashOf(token), wanted);
  }

  /** Call it for a token that was admitted. All or nothing. Returns the domain that apps are now served under. */
  complete(answers: Answers): Hostname {
    const { store, domains } = this;
    const read = <T>(field: keyof Answers, parse: (text: string) => T): T => {
      try {
        return parse(answers[field].replace(/\r\n?/g, '\n').trim());
      } catch (error) {
        throw error instanceof BerthError ? new BadAnswer(field, error) : error;
      }
    };
    // In whichever box it was pasted, it must not be shown again.
    for (const field of ['key', 'domain', 'email'] as const)
      if (/PRIVATE KEY|PuTTY-User/i.test(answers[field])) read(field, parsePublicKeys);
    const keys = read('key', (text) => parsePublicKeys(text));
    const domain = read('domain', (text) => (text ? parseHostname(text) : undefined));
    const email = read('email', (text) => (text ? LETSENCRYPT.email.parse(text) : undefined));
    store.atomically(() => {
      for (const key of keys)
        if (!store.keys.withFingerprint(key.fingerprint))
          store.keys.addUnderFreeName(parseKeyName('admin'), key);
      if (domain) domains.setGlobals([domain]);
      if (email) store.settings.set(undefined, LETSENCRYPT.email, email);
      store.table(SetupTokenTable).set(undefined);
    });
    store.events.add({
      author: 'setup',
      action: 'ssh-keys:add',
      app: null,
      detail: keys[0].fingerprint,
      exitCode: 0,
    });
    this.renewals.checkSoon();
    return domains.main();
  }

  private wantedHash(): string | undefined {
    return this.store.keys.all().length === 0 ? this.store.table(SetupTokenTable).hash() : undefined;
  }
}
