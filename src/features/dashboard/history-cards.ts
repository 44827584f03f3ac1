import type { AppName } from '../../model/names.ts';
import { SERVER } from '../../model/principal.ts';
import { badge, card, when } from '../../web/cards.ts';
import { html, type Markup } from '../../web/html.ts';
import type { View } from './parts.ts';

const EVENTS_SHOWN = 10;

export function eventsCard({ parts, by }: View, only?: AppName): Markup {
  const own = by.may('control', SERVER) ? undefined : parts.apps.names().filter((app) => by.may('use', app));
  const events = parts.store.events.latest(EVENTS_SHOWN, 0, only ? [only] : own).reverse();
  const items = events.map(
    ({ at, author, action, app, detail, exitCode }) =>
      html`<li class="row between"><span><code>${action}</code> ${!only && app !== null && html`<b>${app}</b>`} <bdi>${detail}</bdi> ${Boolean(exitCode) && action !== 'crash' && badge('failed')}</span><small class="faint">${author}, ${when(at)}</small></li>`,
  );
  return card(
    'events',
    'Events',
    items.length > 0 ? html`<ul>${items}</ul>` : html`<p class="faint">Nothing has happened yet.</p>`,
  );
}
