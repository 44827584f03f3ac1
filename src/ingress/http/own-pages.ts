import { scoped } from '../../lib/cancellation.ts';
import { BerthError, cancelled } from '../../lib/errors.ts';
import { Output } from '../../model/output.ts';
import type { Page } from '../../proxy/pages.ts';
import type { OwnPages, OwnSite } from '../../proxy/router.ts';
import { type Handler, Refusal } from '../../web/exchange.ts';
import type { Routes, Web } from '../../web/routes.ts';
import { TokenGate } from '../../web/token-gate.ts';

/** Serves the features' routes: all that is at berth.<domain>, and the pages for hostnames that no app has. */
export function ownPages(routes: readonly Routes[], parts: Omit<Web, 'tokens'>): OwnPages {
  const web: Web = { ...parts, tokens: new TokenGate(parts) };
  return {
    site: ownSite(routes, web),
    elsewhere(request) {
      for (const { elsewhere } of routes) {
        const answer = elsewhere?.(request, web);
        if (answer) return answer;
      }
      return undefined;
    },
  };
}

function ownSite(routes: readonly Routes[], parts: Web): OwnSite {
  const loaders = routes.flatMap(({ paths = {} }) => Object.entries(paths));
  const handlers = new Map(loaders.map(([segment, load]) => [segment, onFirstUse(() => load(parts))]));
  return (request, response, origin) =>
    scoped([parts.shutdown], async (scope) => {
      response.once('close', () => scope.abort(cancelled()));
      const [path = '', search] = String(request.url).split(/\?(.*)/s);
      const handler = handlers.get(path.split('/')[1] ?? '') ?? handlers.get('*');
      try {
        if (!handler) throw new Refusal(404, 'There is no such page.');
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
