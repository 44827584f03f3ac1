import { createHmac } from 'node:crypto';
import type { IncomingHttpHeaders } from 'node:http';
import { isSameSecret } from '../../lib/secrets.ts';

/** Each header that can hold an HMAC-SHA256 in hex, with what comes in front of the hex. */
const SIGNATURE_HEADERS = {
  'x-hub-signature-256': 'sha256=',
  // Bitbucket's. GitHub and Gitea put SHA-1 in this header, under another prefix.
  'x-hub-signature': 'sha256=',
  'x-forgejo-signature': '',
  'x-gitea-signature': '',
  'x-gogs-signature': '',
};

export function signatureIn(headers: IncomingHttpHeaders): string | undefined {
  for (const [name, prefix] of Object.entries(SIGNATURE_HEADERS)) {
    const value = headers[name]?.toString() ?? '';
    // Gitea sends the headers with no hex in them when the webhook has a token and no secret.
    if (value.startsWith(prefix) && value !== prefix) return value.slice(prefix.length);
  }
  return undefined;
}

export function isSignatureOf(content: Buffer, signature: string, secret: string): boolean {
  return isSameSecret(signature, createHmac('sha256', secret).update(content).digest('hex'));
}
