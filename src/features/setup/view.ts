import { sharedDomainOf, sharedQuotaWarning } from '../../model/shared-domains.ts';
import type { Page } from '../../proxy/pages.ts';
import { contentPolicy, html, Markup, styleAndScriptOf } from '../../web/html.ts';
import type { Answers, BadAnswer } from './first-setup.ts';

const [STYLE, SCRIPT] = styleAndScriptOf('setup');

const CONTENT_POLICY = contentPolicy(STYLE, SCRIPT);

function page(title: string, body: Markup): string {
  return html`<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>${title}</title>
<style>${new Markup(STYLE)}</style>
<main><h1>${title}</h1>${body}</main>
<script>${new Markup(SCRIPT)}</script>
</html>`.text;
}

export function formPage({ key, domain, email }: Answers, token: string, problem?: BadAnswer): string {
  const about = (field: keyof Answers): Markup =>
    html`id="${field}" name="${field}" aria-describedby="${field}-help ${field}-problem" aria-invalid="${String(problem?.field === field)}" spellcheck="false" autocapitalize="off"`;
  const alert = (field: keyof Answers): Markup =>
    html`<p id="${field}-problem" role="alert">${problem?.field === field && `${problem.message} ${problem.details.advice ?? ''}`}</p>`;
  return page(
    'Set up Berth',
    html`<p>This page works once, and is then gone.</p>
<form method="post">
  <div id="token-row"><label for="token">Token</label><small>The part of the installer's link after the #.</small>
  <input id="token" name="token" value="${token}" required autocomplete="off"></div>
  <label for="key">Your public SSH key</label>
  <small id="key-help">Print it with <code>cat ~/.ssh/id_ed25519.pub</code>, or make one with <code>ssh-keygen</code>. PuTTY's format works too.</small>
  <textarea ${about('key')} rows="5" required placeholder="ssh-ed25519 AAAA...">${key}</textarea>${alert('key')}
  <label for="domain">Domain</label>
  <small id="domain-help">Apps are served at &lt;app&gt;.&lt;domain&gt;. Leave it empty to keep the one that the installer printed.</small>
  <input ${about('domain')} value="${domain}" placeholder="apps.example.com">${alert('domain')}
  <label for="email">Email for HTTPS</label>
  <small id="email-help">With one, every domain gets a certificate from Let's Encrypt, whose terms you accept. Leave it empty for plain HTTP. ${sharedQuotaWarning('sslip.io')} For HTTPS that you can rely on, give a domain of your own above.</small>
  <input ${about('email')} value="${email}" inputmode="email" placeholder="you@example.com">${alert('email')}
  <button>Finish setup</button>
</form>`,
  );
}

export function donePage({
  domain,
  address,
  remote,
}: Record<'domain' | 'address' | 'remote', string>): string {
  const records = html`<h2>Create two DNS records</h2><pre>${domain.padEnd(domain.length + 2)}  A  ${address}\n*.${domain}  A  ${address}</pre>`;
  const sharedDomain = sharedDomainOf(domain);
  return page(
    'Berth is ready',
    html`<p>Your key can push, and this page is now closed.</p>${sharedDomain ? sharedDomainNote(sharedDomain) : records}
<h2>Push your first app</h2><pre>git remote add deploy ${remote}\ngit push deploy HEAD</pre>
<p>It will be served at <code>hello.${domain}</code>.</p>`,
  );
}

function sharedDomainNote(sharedDomain: string): Markup {
  return html`<p>${sharedQuotaWarning(sharedDomain)} A new app then stays on HTTP. To avoid that, point a domain of your own at this server, and run <code>sudo berth domains:set-global &lt;domain&gt;</code> there.</p>`;
}

export function refusalPage(): string {
  return page(
    'That link does not work',
    html`<p>Open the whole link that the installer printed. For a new one, run <code>sudo berth setup:link</code> on the server.</p>`,
  );
}

export function asPage(status: number, body: string): Page {
  const headers = {
    'Content-Type': 'text/html; charset=utf-8',
    'Content-Security-Policy': CONTENT_POLICY,
    'Referrer-Policy': 'no-referrer',
    'X-Content-Type-Options': 'nosniff',
  };
  return { status, body, headers };
}
