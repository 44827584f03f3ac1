import { createHmac } from 'node:crypto';
import { MIB } from '../../lib/amounts.ts';
import { unlessAborted } from '../../lib/cancellation.ts';
import { dig } from '../../lib/data.ts';
import { Locks } from '../../lib/locks.ts';
import { isSameSecret } from '../../lib/secrets.ts';
import type { FollowedSource } from '../../model/followed.ts';
import { LIMITS } from '../../model/limits.ts';
import type { AppName } from '../../model/names.ts';
import type { Page } from '../../proxy/pages.ts';
import type { Hook } from '../../store/hooks.ts';
import { bodyOf, type Exchange, type Handler, Refusal, requireMethod, type WebParts } from './exchange.ts';
import { runForText } from './run-command.ts';
import { secretsIn, type TokenGate } from './token-gate.ts';

// A longer payload is only checked, and taken to be news.
const READ_BYTES = MIB;

/** A call can only have an app fetch what an administrator has pointed it at. Nothing of the request reaches the deploy. */
export function deployHooks(parts: WebParts, tokens: TokenGate): Handler {
  const [{ program, shutdown }, { store }] = [parts, parts.all];
  const locks = new Locks<AppName>();
  const waiting = new Map<AppName, Promise<Page>>();

  async function run(app: AppName): Promise<Page> {
    waiting.delete(app);
    const { exitCode, text } = await runForText(parts, {
      argv: ['hooks:run', app],
      caller: { via: 'hook' },
      signal: shutdown,
    });
    return { status: exitCode === 0 ? 200 : 500, body: text };
  }

  /** Calls that come during a deploy share the one after it, which fetches what is newest by then. */
  function trigger(app: AppName): Promise<Page> {
    const next = waiting.get(app) ?? locks.take(app, () => run(app));
    waiting.set(app, next);
    return next;
  }

  return async (exchange) => {
    const hook = store.hooks.withId(exchange.path.slice('/hooks/'.length));
    if (!hook)
      throw new Refusal(404, 'There is no such hook.', {
        advice: 'See their URLs with',
        command: 'hooks:list',
      });
    requireMethod(exchange, 'POST');
    const payload = await authenticate(exchange, hook, tokens);
    const followed = store.followed.of(hook.app);
    if (exchange.request.headers['x-github-event'] === 'ping')
      return { status: 200, body: 'The secret is right.\n' };
    const event = String(
      exchange.request.headers['x-github-event'] ?? exchange.request.headers['x-gitlab-event'] ?? 'push',
    );
    if (followed?.kind === 'git' && !/push/i.test(event))
      return { status: 200, body: 'Only a push counts, so nothing was fetched.\n' };
    if (isAboutAnotherRef(payload, followed))
      return { status: 200, body: `${hook.app} follows another branch, so nothing was fetched.\n` };
    const outcome = trigger(hook.app);
    const wait = exchange.query.get('wait');
    // With nothing to follow it fails at once, which the caller should hear of.
    if (!followed || (wait !== null && !/^(?:0|false|no)$/i.test(wait)))
      return unlessAborted(outcome, exchange.signal);
    return { status: 202, body: `Started. See how it goes with: ${program()} builds:output ${hook.app}\n` };
  };
}

/** Resolves to the body, or to nothing if that is long. */
async function authenticate(exchange: Exchange, { secret }: Hook, tokens: TokenGate): Promise<string> {
  const { headers } = exchange.request;
  // Gitea sends that header with nothing in it when the webhook has a token and no secret.
  const signature = headers['x-hub-signature-256']?.toString().replace(/^sha256=$/, '') || undefined;
  const wrong = new Refusal(401, "The hook's secret is missing or wrong.", {
    advice: 'Send it as "Authorization: Bearer <secret>", or make it the secret of the webhook.',
  });
  // GitHub's signature does not give the secret away, so it may come over plain HTTP.
  if (signature === undefined) {
    tokens.requireSafeTransport(exchange);
    const offered = [...secretsIn(exchange.request), String(headers['x-gitlab-token'])];
    if (!offered.some((each) => isSameSecret(each, secret))) throw wrong;
  }
  const hmac = createHmac('sha256', secret);
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of bodyOf(exchange, LIMITS.hookBodyBytes)) {
    hmac.update(chunk);
    size += chunk.length;
    if (size <= READ_BYTES) chunks.push(chunk);
  }
  if (signature !== undefined && !isSameSecret(signature, `sha256=${hmac.digest('hex')}`)) throw wrong;
  return size <= READ_BYTES ? Buffer.concat(chunks).toString() : '';
}

/** A hook about another branch is ignored, since a deploy for it could undo a rollback. */
function isAboutAnotherRef(body: string, followed: FollowedSource | undefined): boolean {
  if (followed?.kind !== 'git') return false;
  try {
    const payload = JSON.parse(
      new URLSearchParams(body.startsWith('payload=') ? body : '').get('payload') ?? body,
    );
    const wanted =
      followed.ref ??
      dig(payload, 'repository', 'default_branch') ??
      dig(payload, 'project', 'default_branch');
    const [pushed, name] = /^refs\/(?:heads|tags)\/(.+)$/.exec(String(dig(payload, 'ref'))) ?? [];
    return typeof wanted === 'string' && name !== undefined && name !== wanted && pushed !== wanted;
  } catch {
    return false;
  }
}
