import { MIB } from '../../lib/amounts.ts';
import { Locks } from '../../lib/locks.ts';
import { isSameSecret } from '../../lib/secrets.ts';
import { LIMITS } from '../../model/limits.ts';
import { bodyOf, type Exchange, Refusal } from '../../web/exchange.ts';
import { secretsIn, type TokenGate } from '../../web/token-gate.ts';
import type { Hook } from './hook-table.ts';
import { isSignatureOf, signatureIn } from './signatures.ts';

const LARGE_BYTES = MIB;
const FORM_FIELD = 'payload=';

/** Reads what a hook is sent, and refuses a request that has neither the hook's secret nor a signature made with it. */
export class Payloads {
  /** By the hook's id. A body is in memory before its signature is known, so a hook takes one large body at a time. */
  private readonly largeBodies = new Locks<string>();

  constructor(private readonly tokens: Pick<TokenGate, 'requireSafeTransport'>) {}

  /** Resolves to the body, or to the JSON in it if it is a form. */
  async read(exchange: Exchange, hook: Hook): Promise<string> {
    const signature = signatureIn(exchange.request.headers);
    if (signature === undefined) this.requireSecret(exchange, hook);
    const body = await this.bodyOf(exchange, hook);
    const field = formFieldIn(body);
    if (signature !== undefined) {
      // GitHub signs a form as it is sent. Gitea, Forgejo and Gogs sign the JSON in it.
      const isSigned = [body, field].some((each) => each && isSignatureOf(each, signature, hook.secret));
      // A signature does not give the secret away, so it may come over plain HTTP.
      if (!isSigned && offeredSecrets(exchange).length === 0) throw wrongSecret();
      if (!isSigned) this.requireSecret(exchange, hook);
    }
    return (field ?? body).toString();
  }

  private requireSecret(exchange: Exchange, { secret }: Hook): void {
    this.tokens.requireSafeTransport(exchange);
    if (!offeredSecrets(exchange).some((each) => isSameSecret(each, secret))) throw wrongSecret();
  }

  private async bodyOf(exchange: Exchange, { id }: Hook): Promise<Buffer> {
    const chunks: Buffer[] = [];
    let size = 0;
    let unlock: (() => void) | undefined;
    try {
      for await (const chunk of bodyOf(exchange, LIMITS.hookBodyBytes)) {
        chunks.push(chunk);
        size += chunk.length;
        if (size > LARGE_BYTES) unlock ??= await this.largeBodies.acquire(id, exchange.signal);
      }
      return Buffer.concat(chunks);
    } finally {
      unlock?.();
    }
  }
}

function offeredSecrets({ request }: Exchange): string[] {
  return secretsIn(request).concat(request.headers['x-gitlab-token'] ?? []);
}

function wrongSecret(): Refusal {
  return new Refusal(401, "The hook's secret is missing or wrong.", {
    advice: 'Send it as "Authorization: Bearer <secret>", or make it the secret of the webhook.',
  });
}

/** The decoded `payload` of a form. It works on bytes, since URLSearchParams needs many times a large body's memory. */
function formFieldIn(body: Buffer): Buffer | undefined {
  if (body.toString('latin1', 0, FORM_FIELD.length) !== FORM_FIELD) return undefined;
  const field = Buffer.alloc(body.length);
  let length = 0;
  for (let at = FORM_FIELD.length; at < body.length; at++) {
    const byte = body[at] ?? 0;
    const character = String.fromCharCode(byte);
    if (character === '&') break;
    if (character === '%') {
      field[length] = 16 * hexValue(body[at + 1]) + hexValue(body[at + 2]);
      at += 2;
    } else field[length] = character === '+' ? 0x20 : byte;
    length += 1;
  }
  return field.subarray(0, length);
}

function hexValue(digit = 0): number {
  return Number.parseInt(String.fromCharCode(digit), 16);
}
