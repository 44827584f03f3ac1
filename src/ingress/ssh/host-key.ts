import { existsSync, readFileSync } from 'node:fs';
import ssh2 from 'ssh2';
import { replaceFile } from '../../host/durable.ts';
import { BerthError } from '../../lib/errors.ts';
import { fingerprintOf } from '../../model/public-key.ts';

export interface HostKey {
  privateKey: string;
  fingerprint: string;
}

/** Made on the first start and kept, so that clients go on trusting the server. */
export function loadHostKey(path: string): HostKey {
  if (!existsSync(path)) replaceFile(path, generateHostKey(), 0o600);
  const privateKey = readFileSync(path, 'utf8');
  const parsed = ssh2.utils.parseKey(privateKey);
  if (parsed instanceof Error || !parsed?.isPrivateKey()) {
    throw new BerthError(`The host key in ${path} is damaged.`, {
      advice: 'Restore it from a backup, or delete it to get a new one, which every client will warn about.',
    });
  }
  return { privateKey, fingerprint: fingerprintOf(parsed.getPublicSSH()) };
}

/** About one key in 200 that ssh2 makes is one it cannot read back. */
export function generateHostKey(): string {
  for (;;) {
    const { private: key } = ssh2.utils.generateKeyPairSync('ed25519');
    if (!(ssh2.utils.parseKey(key) instanceof Error)) return key;
  }
}
