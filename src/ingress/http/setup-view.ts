import type { Answers, BadAnswer } from '../../features/setup/first-setup.ts';
import { contentPolicy, html, Markup } from './html.ts';

const STYLE = `
:root { color-scheme: light dark; --line: #8886; --soft: #8881; --accent: #1a66c9; --bad: #c4291c }
@media (prefers-color-scheme: dark) { :root { --bad: #ff8a80 } }
body { font: 1rem/1.5 system-ui, sans-serif; max-width: 38rem; margin: 3rem auto; padding: 0 1.25rem }
h1 { margin-bottom: .25rem } h2 { font-size: 1.1rem; margin: 2rem 0 .5rem }
label { display: block; margin-top: 1.5rem; font-weight: 600 }
small { display: block; margin: .1rem 0 .4rem; opacity: .75; font-size: .9rem }
input, textarea { box-sizing: border-box; width: 100%; padding: .6rem; font: inherit; border: 1px solid var(--line); border-radius: 6px }
textarea, pre, code { font: .9rem/1.5 ui-monospace, monospace }
pre { padding: .8rem; background: var(--soft); border-radius: 6px; overflow-x: auto }
button { margin-top: 1.75rem; padding: .65rem 1.4rem; font: inherit; color: #fff; background: var(--accent); border: 0; border-radius: 6px }
[role=alert] { margin: .4rem 0 0; color: var(--bad); font-weight: 600 }
[aria-invalid=true] { border-color: var(--bad) }`;

// The token comes after the #, so it is in no request's URL. A private key is stopped before it crosses the network.
const SCRIPT = `
const form = document.forms[0];
if (form) {
  if (location.hash) form.token.value = location.hash.slice(1);
  document.getElementById('token-row').hidden = form.token.value !== '';
  history.replaceState(null, '', location.pathname);
  const refuse = (event) => {
    const box = [form.key, form.domain, form.email].find(({ value }) => /PRIVATE KEY|PuTTY-User/i.test(value));
    if (!box) return;
    event.preventDefault();
    box.value = '';
    document.getElementById('key-problem').textContent =
      'That is a private key. It was not sent; keep it to yourself. Paste the public key, the file whose name ends in .pub.';
  };
  for (const name of ['input', 'submit']) form.addEventListener(name, refuse);
}`;

export const CONTENT_POLICY = contentPolicy(STYLE, SCRIPT);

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
  <small id="email-help">With one, every domain gets a certificate from Let's Encrypt, whose terms you accept. Leave it empty for plain HTTP.</small>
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
  return page(
    'Berth is ready',
    html`<p>Your key can push, and this page is now closed.</p>${!domain.endsWith('.sslip.io') && records}
<h2>Push your first app</h2><pre>git remote add deploy ${remote}\ngit push deploy master</pre>
<p>It will be served at <code>hello.${domain}</code>.</p>`,
  );
}

export function refusalPage(): string {
  return page(
    'That link does not work',
    html`<p>Open the whole link that the installer printed. For a new one, run <code>sudo berth setup:link</code> on the server.</p>`,
  );
}
