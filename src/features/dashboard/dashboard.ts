import { hasApp } from '../../commands/authorise.ts';
import { nameOfCaller, principalOf } from '../../commands/principals.ts';
import { written } from '../../host/sockets.ts';
import { scoped, unlessAborted } from '../../lib/cancellation.ts';
import { readAll } from '../../lib/streams.ts';
import { LIMITS } from '../../model/limits.ts';
import type { AppName } from '../../model/names.ts';
import { type Page, redirectPage } from '../../proxy/pages.ts';
import type { Cards } from '../../web/cards.ts';
import { bodyOf, type Exchange, type Handler, Refusal } from '../../web/exchange.ts';
import type { Web } from '../../web/routes.ts';
import { runCommand, runForText } from '../../web/run-command.ts';
import { appPage } from './app-page.ts';
import { GUARDS, type Notice, notFoundPage, signInPage } from './layout.ts';
import { overviewPage } from './overview-page.ts';
import type { Needs, View } from './parts.ts';
import { stateOf } from './parts.ts';
import { SessionTable } from './session-table.ts';
import { isSecure, refuseOtherOrigins, signIn, signOut, type Visitor, visitorOf } from './sign-in.ts';

const NOTICE_MS = 60_000;

type Words = (app: AppName, fields: URLSearchParams) => string[];

/** Each button, and each live view, is a command. */
const BUTTONS = new Map<string, Words>([
  ...['restart', 'rebuild', 'start', 'stop'].map((verb): [string, Words] => [
    verb,
    (app) => [`ps:${verb}`, app],
  ]),
  ['add_domain', (app, fields) => ['domains:add', '--', app, nameIn(fields)]],
  ['remove_domain', (app, fields) => ['domains:remove', '--', app, nameIn(fields)]],
  ['set_config', (app, fields) => ['config:set', '--', app, pairIn(fields)]],
  ['unset_config', (app, fields) => ['config:unset', '--', app, nameIn(fields)]],
  [
    'scale',
    (app, fields) => ['ps:scale', '--', app, ...[...fields].map(([type, count]) => `${type}=${count}`)],
  ],
  ['rollback', (app, fields) => ['releases:rollback', '--', app, fields.get('release') ?? '']],
]);
const STREAMS = new Map<string, Words>([
  ['logs', (app) => ['logs', '--tail', '--num=50', app]],
  [
    'search',
    (app, fields) => [
      ...['logs', '--ignore-case', '--num=500', `--since=${fields.get('since')}`],
      ...(fields.get('grep') ? [`--grep=${fields.get('grep')}`] : []),
      app,
    ],
  ],
  ['build', (app, fields) => ['builds:output', '--', app, fields.get('number') ?? '']],
]);

export function dashboard(parts: Needs, cards: readonly Cards[], web: Web): Handler {
  const { sessions, program, shutdown } = web;
  const signIns = parts.store.table(SessionTable);
  /** Both by the hash of the cookie. */
  const notices = new Map<string, Notice>();
  const streams = new Map<string, number>();

  /** It ends if the key's access changes, or if this browser or all of the key's are signed out. */
  function whileSignedIn<T>(
    { caller, hash }: Visitor,
    parent: AbortSignal,
    work: (signal: AbortSignal) => Promise<T>,
  ): Promise<T> {
    return scoped([parent], (scope) => {
      const names = [nameOfCaller(caller), `dashboard:${nameOfCaller(caller)}`, `session:${hash}`];
      const ends = names.map((name) => sessions.register(name, (reason) => scope.abort(reason)));
      return work(scope.signal).finally(() => ends.map((end) => end()));
    });
  }

  /** A browser that leaves does not cancel it. */
  async function press(app: AppName, argv: string[], visitor: Visitor): Promise<Page> {
    const { exitCode, text } = await whileSignedIn(visitor, shutdown, (signal) =>
      runForText(web, { argv, caller: visitor.caller, signal }),
    );
    const notice = {
      isFailure: exitCode !== 0,
      command: argv
        .filter((word) => word !== '--')
        .join(' ')
        .replace(/^(config:set [^=]*=).*/s, '$1…'),
      text,
    };
    notices.set(visitor.hash, notice);
    setTimeout(() => notices.get(visitor.hash) === notice && notices.delete(visitor.hash), NOTICE_MS).unref();
    return seeOther(`/apps/${app}`);
  }

  async function stream(
    { response, signal: left }: Exchange,
    argv: string[],
    visitor: Visitor,
  ): Promise<undefined> {
    const { caller, hash } = visitor;
    const count = (change: number): void => {
      const now = (streams.get(hash) ?? 0) + change;
      if (now > 0) streams.set(hash, now);
      else streams.delete(hash);
    };
    if (Number(streams.get(hash)) >= LIMITS.dashboard.streamsPerSession)
      throw new Refusal(429, 'This browser has too many live views open.', { advice: 'Close some tabs.' });
    response
      .writeHead(200, {
        ...GUARDS,
        'Content-Type': 'text/plain; charset=utf-8',
        'Cache-Control': 'no-store, no-transform',
      })
      .flushHeaders();
    count(1);
    await whileSignedIn(visitor, left, (signal) =>
      runCommand(web, { argv, caller, signal }, (_stream, data) =>
        unlessAborted(written(response, data), signal).catch(() => {}),
      ),
    ).finally(() => count(-1));
    response.end();
  }

  async function forVisitor(
    exchange: Exchange,
    visitor: Visitor,
    form: URLSearchParams | undefined,
  ): Promise<Page | undefined> {
    const { path, query } = exchange;
    if (form && path === '/logout') {
      sessions.close(`session:${visitor.hash}`);
      return seeOther('/login', signOut(visitor, signIns));
    }
    const view: View = {
      parts,
      cards,
      stateOf: (app) => stateOf(app, parts),
      by: principalOf(visitor.caller, parts.store),
      program: program(),
    };
    if (!form && path === '/') return overviewPage(view);
    const [, name = '', action = ''] = /^\/apps\/([^/]+)(?:\/(\w*))?$/.exec(path) ?? [];
    const app = hasApp(view.by, name, parts) ? parts.store.apps.find(name) : undefined;
    const words = (form ? BUTTONS : STREAMS).get(action);
    if (app && words)
      return form
        ? press(app.name, words(app.name, form), visitor)
        : stream(exchange, words(app.name, query), visitor);
    if (!app || form || action !== '') return notFoundPage(view);
    // The page's own refresh must not use it up.
    const notice = exchange.request.headers['x-refresh'] ? undefined : notices.get(visitor.hash);
    if (notice) notices.delete(visitor.hash);
    return appPage(view, app, { notice, query });
  }

  return async (exchange) => {
    const { request, path } = exchange;
    if (!isSecure(exchange)) {
      if (parts.domains.ownUrl().startsWith('https:'))
        return redirectPage('GET', `${parts.domains.ownUrl()}/`);
      throw new Refusal(403, 'The dashboard needs HTTPS.', {
        advice: 'See how to get there with',
        command: 'dashboard:login',
      });
    }
    if (request.method !== 'GET' && request.method !== 'POST')
      throw new Refusal(405, 'This address takes only GET and POST.', {}, { Allow: 'GET, POST' });
    refuseOtherOrigins(exchange);
    const { formBytes } = LIMITS.dashboard;
    const form =
      request.method === 'POST'
        ? new URLSearchParams(String(await readAll(bodyOf(exchange, formBytes), formBytes, 'The form')))
        : undefined;
    if (path === '/login') {
      const cookie = form && signIn(form.get('link') ?? '', signIns);
      // An app could otherwise send a browser here with a link of its own, and so choose the cookie.
      const isTyped = request.headers['sec-fetch-site'] === 'none' && !visitorOf(exchange, signIns);
      return cookie ? seeOther('/', cookie) : signInPage(form ? 403 : 200, program(), isTyped);
    }
    const visitor = visitorOf(exchange, signIns);
    return visitor ? forVisitor(exchange, visitor, form) : seeOther('/login');
  };
}

function nameIn(fields: URLSearchParams): string {
  return fields.get('name')?.trim() ?? '';
}

/** A browser sends each line break as CRLF. A name with a value in it loses both, and the command refuses that. */
function pairIn(fields: URLSearchParams): string {
  const name = nameIn(fields);
  return name.includes('=') ? '' : `${name}=${fields.get('value')?.replaceAll('\r\n', '\n') ?? ''}`;
}

function seeOther(path: string, cookie?: string): Page {
  return { status: 303, body: '', headers: { Location: path, ...(cookie && { 'Set-Cookie': cookie }) } };
}
