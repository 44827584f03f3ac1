import { createHash, randomBytes, timingSafeEqual } from 'node:crypto';

/** The prefix lets people and scanners tell what has leaked. */
export function newSecret(prefix: string): string {
  return `${prefix}_${randomBytes(24).toString('hex')}`;
}

/** A quick hash will do, since these are random and far too long to guess. */
export function hashOf(secret: string): string {
  return createHash('sha256').update(secret).digest('hex');
}

export function isSameSecret(given: string, known: string): boolean {
  return timingSafeEqual(Buffer.from(hashOf(given)), Buffer.from(hashOf(known)));
}

/** As `events` and `releases` name it. No key's name has a colon. */
export function tokenAuthor(name: string): string {
  return `token:${name}`;
}
