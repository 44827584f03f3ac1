import { createPrivateKey, type KeyObject, X509Certificate } from 'node:crypto';
import { BerthError } from '../lib/errors.ts';

const CERTIFICATE = /-----BEGIN CERTIFICATE-----([^-]*)-----END CERTIFICATE-----/g;
const KEY = /-----BEGIN ((?:[A-Z]+ )?PRIVATE KEY)-----([^-]*)-----END \1-----/;
const GIVE_PEM = 'Give the PEM files that the authority sent, often called fullchain.pem and privkey.pem.';

export interface Certificate {
  /** PEM, with the site's own certificate first. */
  chain: string;
  key: string;
  /** Its SHA-256 fingerprint. */
  id: string;
  names: string[];
  issuer: string;
  notBefore: number;
  notAfter: number;
}

/** Reads a key and its chain from PEM text, in any order and with anything between. No message holds any of it. */
export function parseCertificate(text: string, now: number, clockSlackMs = 0): Certificate {
  const key = readKey(text);
  const all = [
    ...new Set([...text.matchAll(CERTIFICATE)].map(([, body = '']) => body.replace(/\s/g, ''))),
  ].map(readOne);
  if (all.length === 0) throw new BerthError('There is no certificate in that.', { advice: GIVE_PEM });
  const leaf = all.find((each) => each.checkPrivateKey(key));
  if (!leaf)
    throw new BerthError('The key does not match the certificate.', {
      advice: 'Give the key that the certificate was requested with.',
    });
  const chain = inChainOrder(leaf, all);
  const notBefore = Date.parse(leaf.validFrom);
  const notAfter = Date.parse(leaf.validTo);
  const day = (ms: number): string => new Date(ms).toISOString().slice(0, 10);
  if (notAfter <= now)
    throw new BerthError(`The certificate expired on ${day(notAfter)}.`, {
      advice: 'Renew it, and give the new one.',
    });
  if (notBefore > now + clockSlackMs)
    throw new BerthError(`The certificate is not valid until ${day(notBefore)}.`, {
      advice: 'Give it then. If that day has come, check the clock with "date" on the server.',
    });
  const names = [...(leaf.subjectAltName ?? '').matchAll(/(?:^|, )(?:DNS|IP Address):([\w*.-]+)(?=,|$)/g)];
  if (names.length === 0)
    throw new BerthError('The certificate has no subjectAltName, and browsers accept none without.', {
      advice: 'Have it issued again with its hostnames there.',
    });
  return {
    chain: chain.map(String).join(''),
    key: String(key.export({ type: 'pkcs8', format: 'pem' })),
    id: leaf.fingerprint256.replaceAll(':', '').toLowerCase(),
    names: names.map(([, name = '']) => name.toLowerCase()),
    issuer: (leaf.issuer ?? '').replace(/\p{Cc}/gu, ', '),
    notBefore,
    notAfter,
  };
}

/** A certificate's wildcard stands for exactly one label. */
export function covers({ names }: Pick<Certificate, 'names'>, hostname: string): boolean {
  return names.includes(hostname) || names.includes(hostname.replace(/^[^.]+/, '*'));
}

function readKey(text: string): KeyObject {
  if (/ENCRYPTED PRIVATE KEY|Proc-Type: 4,ENCRYPTED/.test(text))
    throw new BerthError('The key has a passphrase.', {
      advice: 'Remove it with "openssl pkey -in <key> -out plain.key", and give that file.',
    });
  const [, label, body = ''] = KEY.exec(text) ?? [];
  if (!label) throw new BerthError('There is no private key in that.', { advice: GIVE_PEM });
  const key = orDamaged('key', () =>
    createPrivateKey(
      `-----BEGIN ${label}-----\n${body.replace(/\s/g, '').replace(/.{1,64}/g, '$&\n')}-----END ${label}-----\n`,
    ),
  );
  const { modulusLength = 0, namedCurve = '' } = key.asymmetricKeyDetails ?? {};
  if (
    (key.asymmetricKeyType === 'rsa' && modulusLength >= 2048) ||
    ['prime256v1', 'secp384r1'].includes(namedCurve)
  )
    return key;
  throw new BerthError('Browsers do not accept that kind or size of key.', {
    advice: 'Have it issued for RSA of 2048 bits or more, or for ECDSA on P-256 or P-384.',
  });
}

function readOne(base64: string): X509Certificate {
  return orDamaged('certificate', () => new X509Certificate(Buffer.from(base64, 'base64')));
}

function orDamaged<T>(what: string, read: () => T): T {
  try {
    return read();
  } catch {
    throw new BerthError(`The ${what} is damaged or cut short.`, { advice: GIVE_PEM });
  }
}

function inChainOrder(leaf: X509Certificate, all: readonly X509Certificate[]): X509Certificate[] {
  const chain = [leaf];
  for (const last of chain) {
    const issuer = all.find((each) => !chain.includes(each) && last.checkIssued(each));
    if (issuer) chain.push(issuer);
  }
  return chain;
}
