import type { Viewer } from '../../web/cards.ts';
import { card } from '../../web/cards.ts';
import type { Content } from '../../web/html.ts';
import { html } from '../../web/html.ts';
import type { History } from './history.ts';

export function backupsCard({ program, reach }: Viewer, history: History): Content {
  if (reach) return undefined;
  const hint =
    !history.destination() && html` Change that with <code>${program} backup:setup &lt;repository&gt;</code>`;
  return card('backups', 'Backups', html`<p>${history.summary()}.${hint}</p>`);
}
