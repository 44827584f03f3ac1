import type { Page } from '../../proxy/pages.ts';
import { contentPolicy, html, Markup, styleAndScriptOf } from '../../web/html.ts';
import type { View } from './parts.ts';

const MARK =
  '<path d="M16 7a3 3 0 1 0 0 .01M16 10v16M11 14h10M6 18a10 9 0 0 0 20 0" fill="none" stroke="currentColor" stroke-width="2.6" stroke-linecap="round"/>';
const ICON = `data:image/svg+xml,${encodeURIComponent(`<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 32 32" color="#2f74d0">${MARK}</svg>`)}`;

const [STYLE, SCRIPT] = styleAndScriptOf('dashboard');

/** No other origin may frame these answers, load them, or keep a hold on their window. */
export const GUARDS = {
  'Content-Security-Policy': `${contentPolicy(STYLE, SCRIPT)}; connect-src 'self'; img-src data:`,
  'Cross-Origin-Opener-Policy': 'same-origin',
  'Cross-Origin-Resource-Policy': 'same-origin',
  'Origin-Agent-Cluster': '?1',
  'Referrer-Policy': 'same-origin',
  'X-Content-Type-Options': 'nosniff',
};

/** How a button's command ended. */
export interface Notice {
  isFailure: boolean;
  command: string;
  text: string;
}

export function layout(title: string, body: Markup, view: View | undefined, status = 200): Page {
  const account =
    view &&
    html`<span class="faint host">${view.parts.domains.main()}</span><form method="post" action="/logout"><span class="faint">${view.by.name}</span> <button class="plain">Sign out</button></form>`;
  const { text } = html`<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>${title} · Berth</title>
<link rel="icon" href="${ICON}">
<style>${new Markup(STYLE)}</style>
<header><a class="brand" href="/"><svg viewBox="0 0 32 32" aria-hidden="true">${new Markup(MARK)}</svg>Berth</a>${account}</header>
<main>${body}</main>
<script>${new Markup(SCRIPT)}</script>
</html>`;
  return { status, body: text, headers: { ...GUARDS, 'Content-Type': 'text/html; charset=utf-8' } };
}

/** Unless it `isAutomatic`, a link only fills the form in. */
export function signInPage(status: number, program: string, isAutomatic: boolean): Page {
  const body = html`<section class="card narrow"><h1>Sign in</h1>
${status !== 200 && html`<p class="bad" role="alert">That link has been used, or has expired.</p>`}
<p>There are no passwords. Run this, and open the link that it prints:</p>
<pre>${program} dashboard:login</pre>
<form method="post" action="/login" id="sign-in" ${isAutomatic && 'data-automatic'}><label for="link">Or paste the link here</label>
<div class="row"><input id="link" name="link" required autocomplete="off" spellcheck="false"><button>Sign in</button></div></form></section>`;
  return layout('Sign in', body, undefined, status);
}

export function notFoundPage(view: View): Page {
  return layout(
    'Not found',
    html`<section class="card narrow"><h1>Not found</h1><p>There is no such app or page. <a href="/">See all apps</a>.</p></section>`,
    view,
    404,
  );
}
