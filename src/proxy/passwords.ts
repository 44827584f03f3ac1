import { randomBytes, scrypt } from 'node:crypto';
import { runProgram } from '../host/programs.ts';
import { isSameSecret } from '../lib/secrets.ts';

const OWN = /^\$scrypt\$([0-9a-f]{32})\$[0-9a-f]{64}$/;
// What Dokku and htpasswd write, so that passwords outlast a move. Rounds are bounded, as each guess runs them.
const CRYPT = /^\$(1|5|6|apr1)\$((?:rounds=\d{1,5}\$)?[\w./]{1,16})\$[\w./]{22,86}$/;

export function isKnownHash(hash: string): boolean {
  return OWN.test(hash) || CRYPT.test(hash);
}

export function hashPassword(password: string, salt = randomBytes(16).toString('hex')): Promise<string> {
  return new Promise((resolve, reject) =>
    scrypt(password, salt, 32, (error, key) =>
      error ? reject(error) : resolve(`$scrypt$${salt}$${key.toString('hex')}`),
    ),
  );
}

export async function matchesHash(password: string, hash: string): Promise<boolean> {
  const [, kind, salt = ''] = CRYPT.exec(hash) ?? [];
  if (!kind) return isSameSecret(await hashPassword(password, OWN.exec(hash)?.[1]), hash);
  const { stdout } = await runProgram('openssl', ['passwd', `-${kind}`, '-salt', salt, '-stdin'], {
    input: `${password}\n`,
  });
  return isSameSecret(stdout.trim(), hash);
}
