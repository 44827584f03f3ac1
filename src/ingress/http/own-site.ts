import { scoped } from '../../lib/cancellation.ts';
import { BerthError, cancelled } from '../../lib/errors.ts';
import { Output } from '../../model/output.ts';
import type { Page } from '../../proxy/pages.ts';
import type { OwnSite } from '../../proxy/router.ts';
import { type Handler, Refusal, type WebParts } from './exchange.ts';
import { TokenGate } from './token-gate.ts';

/** All that is served at berth.<domain>, by the first part of the path. */
export function ownSite(parts: WebParts): OwnSite {
  const tokens = new TokenGate(parts);
  const handlers = new Map<string | undefined, Handler>([
    ['api', onFirstUse(async () => (await import('./api.ts')).api(parts, tokens))],
    ['git', onFirstUse(async () => (await import('./git-gate.ts')).gitGate(parts, tokens))],
    ['hooks', onFirstUse(async () => (await import('./hooks/deploy-hooks.ts')).deployHooks(parts, tokens))],
    ['metrics', onFirstUse(async () => (await import('./metrics.ts')).metrics(parts, tokens))],
  ]);
  const dashboard = onFirstUse(async () => (await import('./dashboard/dashboard.ts')).dashboard(parts));
  return (request, response, origin) =>
    scoped([parts.shutdown], async (scope) => {
      response.once('close', () => scope.abort(cancelled()));
      const [path = '', search] = String(request.url).split(/\?(.*)/s);
      const handler = handlers.get(path.split('/')[1]) ?? dashboard;
      try {
        return await handler({
          request,
          response,
          origin,
          path,
          query: new URLSearchParams(search),
          signal: scope.signal,
        });
      } catch (error) {
        if (!(error instanceof BerthError)) parts.log.error({ err: error }, 'internal error in a request');
        return response.headersSent ? void response.destroy() : refusalPage(error, parts.program());
      }
    });
}

/** What is never asked for costs the daemon no memory. */
function onFirstUse(load: () => Promise<Handler>): Handler {
  let loaded: Promise<Handler> | undefined;
  return async (exchange) => {
    loaded ??= load();
    return (await loaded)(exchange);
  };
}

/** git shows plain text to its user. */
function refusalPage(error: unknown, program: string): Page {
  const known =
    error instanceof BerthError
      ? error
      : new BerthError('Berth met an unexpected error, which is in its log.');
  let body = '';
  new Output(async (_stream, line) => {
    body += line;
  }, program).error(known);
  return known instanceof Refusal
    ? { status: known.status, body, headers: known.headers }
    : { status: 500, body };
}
