import { SERVER } from '../../model/principal.ts';
import type { Viewer } from '../../web/cards.ts';
import { card } from '../../web/cards.ts';
import type { Content } from '../../web/html.ts';
import { html } from '../../web/html.ts';
import type { History } from './history.ts';

export function backupsCard({ program, by }: Viewer, history: History): Content {
  if (!by.may('control', SERVER)) return undefined;
  const hint =
    !history.destination() && html` Change that with <code>${program} backup:setup &lt;repository&gt;</code>`;
  return card('backups', 'Backups', html`<p>${history.summary()}.${hint}</p>`);
}
