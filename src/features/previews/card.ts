import type { Uses } from '../../commands/command.ts';
import { branchOf } from '../../model/refs.ts';
import type { App } from '../../model/release.ts';
import type { Viewer } from '../../web/cards.ts';
import { card, when } from '../../web/cards.ts';
import type { Content, Markup } from '../../web/html.ts';
import { html } from '../../web/html.ts';
import type { Preview } from './preview-table.ts';
import { PreviewTable } from './preview-table.ts';
import type { Previews } from './previews.ts';
import { PREVIEWS } from './settings.ts';

export function previewsCard(
  { name, parent }: App,
  viewer: Viewer,
  { apps, previews, store }: Uses & { previews: Previews },
): Content {
  if (parent) return undefined;
  const item = (preview: Preview): Markup =>
    html`<li><div class="row between"><a href="/apps/${preview.app}">${branchOf(preview.ref)}</a><span>${viewer.stateOf(apps.require(preview.app))}</span></div><small class="faint">${preview.app}, expires ${when(previews.expiryOf(preview))}</small></li>`;
  const items = store.table(PreviewTable).of(name).map(item);
  const hint = store.settings.get(name, PREVIEWS.enabled)
    ? html`Push a branch to see it here.`
    : html`Run <code>previews:enable ${name}</code> to serve each branch that you push.`;
  return card(
    'previews',
    'Previews',
    items.length > 0 ? html`<ul>${items}</ul>` : html`<p class="faint">${hint}</p>`,
  );
}
