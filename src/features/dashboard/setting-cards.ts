import type { AppName } from '../../model/names.ts';
import type { App } from '../../model/release.ts';
import { card, grid, when } from '../../web/cards.ts';
import { type Content, html, type Markup } from '../../web/html.ts';
import { DomainTable } from '../domains/index.ts';
import type { CertificateStatus } from '../tls/index.ts';
import type { View } from './parts.ts';

export function domainsCard({ name }: App, { parts }: View): Markup {
  const certificateOf = ({ serving, dueAt, problem }: CertificateStatus): Markup => {
    const end = serving?.certificate.notAfter ?? 0;
    const state = !serving
      ? 'No certificate'
      : html`Certificate ${end < Date.now() ? 'expired' : 'expires'} ${when(end)}`;
    const isTrouble = (dueAt !== undefined && problem !== undefined) || (serving && end < Date.now());
    return html`<small class="${isTrouble ? 'bad' : 'faint'}">${state}${dueAt !== undefined && (problem ? `. ${problem}` : serving && ', and renews by itself')}</small>`;
  };
  const statuses = new Map(parts.renewals.statuses(name).map((each) => [each.hostname, each]));
  const domainTable = parts.store.table(DomainTable);
  const items = domainTable.of(name).map((hostname) => {
    const status = statuses.get(hostname);
    return html`<li class="row between"><span>${hostname}<br>${status && certificateOf(status)}</span>${removal(name, 'remove_domain', hostname, `Stop serving ${name} at ${hostname}?`)}</li>`;
  });
  const form = html`<form class="row add" method="post" action="/apps/${name}/add_domain"><input name="name" aria-label="New domain" placeholder="www.example.com" required autocapitalize="none" autocomplete="off" spellcheck="false"><button data-busy="Adding…">Add</button></form>`;
  return card(
    'domains',
    'Domains',
    html`${items.length > 0 ? html`<ul>${items}</ul>` : html`<p class="faint">It has none.</p>`}${form}`,
  );
}

/** A value is not in the page until it is asked for. Then it is in the form too, to be changed. */
export function configCard({ name }: App, { parts }: View, shownKey: string | null): Markup {
  const config = parts.store.config.of(name);
  const rows = [...config].map(([key, value]): Content[] => [
    html`<code>${key}</code>${key === shownKey && html`<pre>${value}</pre>`}`,
    key === shownKey
      ? html`<a href="/apps/${name}#config" aria-label="Hide ${key}">Hide</a>`
      : html`<a href="/apps/${name}?show=${encodeURIComponent(key)}#config" aria-label="Show ${key}">Show</a>`,
    removal(name, 'unset_config', key, `Remove ${key}, and restart ${name}?`),
  ]);
  const shown = config.get(shownKey ?? '');
  // A browser drops the first line break in a textarea.
  const form = html`<form class="add stack" method="post" action="/apps/${name}/set_config"><input name="name" aria-label="Variable" placeholder="NAME" value="${shown !== undefined && String(shownKey)}" required pattern="[^=]+" autocapitalize="characters" autocomplete="off" spellcheck="false"><textarea name="value" aria-label="Value" placeholder="Value" rows="2" autocapitalize="none" autocomplete="off" spellcheck="false">\n${shown}</textarea><div class="row between"><small class="faint">The app restarts with it.</small><button data-busy="Restarting…">Set</button></div></form>`;
  return card(
    'config',
    'Config',
    html`${rows.length > 0 ? grid('pairs', ['Variable', 'Value', 'Action'], rows) : html`<p class="faint">Nothing is set.</p>`}${form}`,
  );
}

function removal(app: AppName, action: string, name: string, question: string): Markup {
  return html`<form method="post" action="/apps/${app}/${action}" data-confirm="${question}"><button class="quiet" name="name" value="${name}" data-busy="Removing…" aria-label="Remove ${name}">Remove</button></form>`;
}
