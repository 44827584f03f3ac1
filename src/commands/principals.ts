import { BerthError } from '../lib/errors.ts';
import { tokenAuthor } from '../lib/secrets.ts';
import type { AppName } from '../model/names.ts';
import type { Thing } from '../model/principal.ts';
import { Principal } from '../model/principal.ts';
import type { Store } from '../store/store.ts';
import type { Caller } from './command.ts';

type Tables = Pick<Store, 'apps' | 'grants' | 'keys' | 'tokens'>;

export function nameOfCaller(caller: Caller): string {
  if (caller.via === 'token') return tokenAuthor(caller.name);
  if (caller.via === 'hook') return 'hook';
  return ('key' in caller && caller.key) || 'local';
}

/** It is looked up for each command, so that a key or a token that has been removed stops working at once. */
export function principalOf(caller: Caller, store: Tables): Principal {
  const name = nameOfCaller(caller);
  if (caller.via === 'socket') return Principal.administrator(name);
  // Only an administrator makes a hook, and it fetches only what its app follows.
  if (caller.via === 'hook') return limitedTo(name, [caller.app], store).fetchingFor('administrator');
  if (caller.via === 'token') {
    const token = store.tokens.withHash(caller.hash);
    if (!token) throw removed(`token ${caller.name}`);
    return token.app ? limitedTo(name, [token.app], store) : Principal.administrator(name);
  }
  if (caller.key === null) return Principal.administrator(name);
  const key =
    caller.via === 'ssh' ? store.keys.withFingerprint(caller.fingerprint) : store.keys.named(caller.key);
  if (!key) throw removed(`key ${caller.key}`);
  const apps = store.grants.appsOf(key.name);
  return apps ? limitedTo(name, apps, store) : Principal.administrator(name);
}

export function limitedPrincipals(store: Tables): Principal[] {
  const keys = store.keys.all().flatMap(({ name }) => {
    const apps = store.grants.appsOf(name);
    return apps ? limitedTo(name, apps, store) : [];
  });
  const tokens = store.tokens
    .all()
    .flatMap(({ name, app }) => (app ? limitedTo(tokenAuthor(name), [app], store) : []));
  return [...keys, ...tokens];
}

/** Who can reach the thing, besides the administrators. */
export function whoCanReach(thing: Thing, store: Tables): Principal[] {
  return limitedPrincipals(store).filter((each) => each.may('use', thing));
}

/** Such as "limited key ci" or "token deploy". */
export function describePrincipal({ name }: Principal): string {
  return name.startsWith(tokenAuthor('')) ? name.replace(':', ' ') : `limited key ${name}`;
}

function limitedTo(name: string, apps: readonly AppName[], store: Tables): Principal {
  return Principal.limited(
    name,
    apps.flatMap((app) => [app, ...store.apps.childrenOf(app)]),
  );
}

function removed(what: string): BerthError {
  return new BerthError(`The ${what} has been removed.`, { advice: 'Ask an administrator to add it again.' });
}
