import ssh2, { type AuthContext, type PublicKeyAuthContext } from 'ssh2';
import { fingerprintOf, isHardwareKey } from '../../model/public-key.ts';
import type { KeyTable, NamedKey } from '../../store/ssh-keys.ts';

export type Verdict = { kind: 'refused' } | { kind: 'offered' } | { kind: 'proved'; key: NamedKey };

/** ssh2 checks no signature itself. A client first offers a key unsigned, which proves nothing. */
export function judgeLogin(attempt: AuthContext, keys: Pick<KeyTable, 'withFingerprint'>): Verdict {
  if (attempt.method !== 'publickey') return { kind: 'refused' };
  const key = keys.withFingerprint(fingerprintOf(attempt.key.data));
  if (!key?.line.startsWith(`${attempt.key.algo} `) || isHardwareKey(key)) return { kind: 'refused' };
  // With no hash named, RSA signs with SHA-1.
  if (attempt.key.algo === 'ssh-rsa' && !attempt.hashAlgo) return { kind: 'refused' };
  if (!attempt.signature) return { kind: 'offered' };
  return isSignedBy(key, attempt) ? { kind: 'proved', key } : { kind: 'refused' };
}

/** ssh2 would answer any offer of an RSA key with `ssh-rsa`, and today's OpenSSH gives up unless it hears its own algorithm. */
export function acceptOffer(attempt: PublicKeyAuthContext): void {
  if (attempt.key.algo === 'ssh-rsa') attempt.key.algo = `rsa-sha2-${attempt.hashAlgo?.replace('sha', '')}`;
  attempt.accept();
}

function isSignedBy(key: NamedKey, { blob, signature, hashAlgo }: PublicKeyAuthContext): boolean {
  const parsed = ssh2.utils.parseKey(key.line);
  if (parsed instanceof Error || !blob || !signature) return false;
  // verify can return an Error, which is truthy.
  return parsed.verify(blob, signature, hashAlgo) === true;
}
